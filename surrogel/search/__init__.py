"""This package finds the local maxima of a function in a box, by fireflies or with mealpy."""

from .adapter import check_optimizer
from .firefly import move
from .optima import Optima, climb, distinct, latin_hypercube, maximize

__all__ = ["Optima", "check_optimizer", "climb", "distinct", "latin_hypercube", "maximize", "move"]
