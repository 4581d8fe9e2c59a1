"""This package chooses the next runs: the initial design, learning functions and explorations."""
