"""Reliability-based design: the cheapest design that meets the target."""
