"""The distribution of one random variable: the named families, and those made of others."""
