"""The probabilistic model: the random variables, their dependence, and the limit state."""
