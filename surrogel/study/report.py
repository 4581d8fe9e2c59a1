"""Read the [target] and the [report] of a study."""

from ..checks import number
from ..model.problem import Problem
from ..results.base import reliability_index
from ..results.hybrid import check_axes, read_axes
from ..results.target import read_target
from .document import Node
from .specs import items_of
from .variables import known_name


def target_of(node: Node) -> float | None:
    """Return the target as β, from a table with ``beta`` or ``pf``."""
    fields = node.fields(("beta", "pf"), {"β": "beta"})
    if len(fields) != 1:
        raise node.error("Give one target, as beta = 3.8 or as pf = 1e-4.")
    ((key, entry),) = fields.items()
    if isinstance(entry.value, dict):
        raise entry.error(
            "Only a design study can have a target for each limit state. Give one number for the "
            "whole study."
        )
    value = entry.number()
    with entry.blame():
        if key == "pf":
            value = reliability_index(number("pf", value, above=0, below=1))
        return read_target(value)


def axes_of(node: Node, problem: Problem | None) -> tuple[str, ...]:
    """Return the variables of the surface plot. ``problem`` is None if there is no such plot."""
    if not (entry := node.fields(("axes",)).get("axes")):
        return ()
    if problem is None:
        raise entry.error(
            "The key axes sets the plot of the failure surface, but a study with a design, a "
            "curve, a lifetime or evidence has no such plot. Remove axes."
        )
    names = [known_name(item.string().strip(), problem.variables) for item in items_of(entry)]
    with entry.blame():
        axes = read_axes(names)
        check_axes(problem.joint, axes)
    return axes
