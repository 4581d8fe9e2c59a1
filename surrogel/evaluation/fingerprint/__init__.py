"""What a model is: a digest of what can be seen of it, and a record of what cannot."""

from .dependencies import Dependencies
from .reader import digest, fingerprint, margin_mark, model_fingerprint, solver_fingerprint
from .survey import dependencies_of, margins_dependencies, moved_data, survey

__all__ = [
    "Dependencies",
    "dependencies_of",
    "digest",
    "fingerprint",
    "margin_mark",
    "margins_dependencies",
    "model_fingerprint",
    "moved_data",
    "solver_fingerprint",
    "survey",
]
