"""Frozen result types and their JSON form."""
