"""Surrogates are cheap approximations of a model. They take arrays and know nothing of problems."""
