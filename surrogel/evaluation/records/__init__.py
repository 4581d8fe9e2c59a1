"""What a result records of the model and of its runs."""
