"""Structural reliability when each run of the model is expensive."""

import lazy_loader

from ._version import __version__ as __version__

# Names load on first use, so that worker processes and `--help` start quickly.
# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
