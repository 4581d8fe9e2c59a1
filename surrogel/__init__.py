"""Structural reliability when each run of the model is expensive."""

import lazy_loader

# Names load on first use, so that worker processes and `--help` start quickly.
# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

__version__ = "0.3.0"
