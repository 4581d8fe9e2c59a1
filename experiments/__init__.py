"""Scripts that reproduce the papers and measure the product: python -m experiments.NAME."""
