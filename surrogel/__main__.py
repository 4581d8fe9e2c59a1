"""`python -m surrogel` is the `surrogel` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
