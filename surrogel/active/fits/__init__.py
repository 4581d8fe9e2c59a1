"""Fitting surrogates to the runs, and joining them into a limit state."""
