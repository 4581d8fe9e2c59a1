"""Other reliability tools on the reference problems, in an environment of their own."""
