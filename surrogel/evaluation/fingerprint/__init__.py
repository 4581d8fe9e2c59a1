"""What a model is: a digest of what can be seen of it, and a record of what cannot."""

from .reader import digest, fingerprint, margin_mark, model_fingerprint, solver_fingerprint
from .sight import Sight
from .survey import margins_sight, moved_data, sight_of, survey

__all__ = [
    "Sight",
    "digest",
    "fingerprint",
    "margin_mark",
    "margins_sight",
    "model_fingerprint",
    "moved_data",
    "sight_of",
    "solver_fingerprint",
    "survey",
]
