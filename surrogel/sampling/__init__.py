"""Weighted samples, proposals and estimators. Points are in standard normal space."""
