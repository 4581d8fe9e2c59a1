"""Mechanical models with seeded variants, each a solver and a margin, and their benchmark."""
