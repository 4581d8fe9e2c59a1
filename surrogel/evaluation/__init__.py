"""The only place where the true model is called."""
