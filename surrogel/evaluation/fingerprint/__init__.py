"""Telling whether a model is still the one whose runs a journal holds.

- `reader.py` makes the *fingerprint*, a digest of the model's code and of the values that it reads.
  With another fingerprint it is another model. `own_objects.py` and `releases.py` describe
  surrogel's own objects for it, and `bytecode.py` takes functions apart.
- `survey.py` finds the model's `Dependencies`: what the fingerprint overlooks, and what cannot be
  seen at all. `outside.py` judges the library code that it calls; `sources.py` reads its files.
- `limits.py` bounds the work of both, and `libraries.py` finds the code that is not to be read.
- `proof.py` compares a worker's copy of the model with the caller's.
"""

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
