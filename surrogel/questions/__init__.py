"""Curves, lifetimes and updating: other weights on the samples of one surrogate."""
