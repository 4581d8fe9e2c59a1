"""An external program as a model.

- `program.py` has `Command`, which makes a run. `failure.py` explains one that has failed.
- `deck.py` and `templates.py` write its input, and `dialects.py` knows what each solver needs.
- `readers.py` reads its results, with `cutoff.py`, `opensees.py` and the `calculix` modules.
- `scripts.py` finds what the program depends on, and `old_runs.py` which old runs need a check.
"""

from .program import Command

__all__ = ["Command"]
