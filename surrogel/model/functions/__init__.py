"""The user's functions: limit states, solvers with their margins, and systems of them."""
