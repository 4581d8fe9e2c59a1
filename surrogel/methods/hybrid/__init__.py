"""The hybrid method: an RBF surrogate, weighted simulation and a firefly search."""

from .analysis import analyze

__all__ = ["analyze"]
