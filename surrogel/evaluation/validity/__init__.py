"""Deciding whether the runs in a journal still hold for the model."""
