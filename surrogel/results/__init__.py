"""This package holds the frozen result types and their JSON form."""
