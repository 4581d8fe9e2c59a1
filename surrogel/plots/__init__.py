"""Plots of results. Each draws on ``ax``, or else on a new pyplot figure, and returns the axes."""

from .choices import comparison, tradeoff
from .fields import field
from .fits import probability
from .histories import convergence, iterations
from .members import governing, output_errors
from .questions import curve, lifetime, update
from .surfaces import surface
from .variables import importance, leave_one_out

__all__ = [
    "comparison",
    "convergence",
    "curve",
    "field",
    "governing",
    "importance",
    "iterations",
    "leave_one_out",
    "lifetime",
    "output_errors",
    "probability",
    "surface",
    "tradeoff",
    "update",
]
