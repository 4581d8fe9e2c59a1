"""Choosing the next runs: the initial design, the learning functions and the explorations."""
