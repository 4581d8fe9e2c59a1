"""These modules fit surrogates to the runs, and join them into a limit state."""
