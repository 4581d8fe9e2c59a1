"""Distributions fitted to measured values."""
