"""This package finds the local maxima of a function in a box, by fireflies or with mealpy."""

from .adapter import check_optimizer
from .firefly import move
from .optima import Optima, distinct, latin_hypercube, maximize

__all__ = ["Optima", "check_optimizer", "distinct", "latin_hypercube", "maximize", "move"]
