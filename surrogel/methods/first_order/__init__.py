"""Searches of standard normal space with gradients. All but `margins` work on plain functions."""
