"""Failure probabilities on a fitted limit state, with their errors."""
