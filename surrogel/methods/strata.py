"""The combinations of values that a problem's discrete variables can take.

Each combination is a stratum. Within it those variables are held, and all that is left is
continuous, so that a method which follows gradients can work there.
"""

from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..errors import InputError
from ..model.distributions.discrete import Discrete
from ..model.joint.distribution import JointDistribution
from ..model.joint.points import Value, show
from ..model.problem import Problem, steps_in

# Each stratum costs a search. Beyond this many, sampling takes fewer runs.
MOST_STRATA = 1000
# If the strata beyond those hold more probability than this, no usual Pf could be bounded.
MOST_UNLISTED = 1e-6


@dataclass(frozen=True)
class Stratum:
    """A stratum holds each discrete variable that affects g at one of its ``values``.

    ``origin`` is the point of standard space with those values, and 0 in every other coordinate.
    """

    values: dict[str, Value]
    probability: float
    origin: Array

    def __str__(self) -> str:
        return show(self.values)


def likeliest_strata(problem: Problem) -> tuple[list[Stratum], float]:
    """Return up to `MOST_STRATA` strata, the likeliest first, and the probability of all others.

    A problem without discrete variables is one stratum, which has no values.
    """
    joint, names = problem.joint, steps_in(problem)
    levels = np.zeros((1, 0), dtype=int)
    probabilities = np.ones(1)
    unlisted = 0.0
    # Discrete variables are independent, so the likeliest strata extend the likeliest so far.
    for name in names:
        own = np.array(joint.discrete[name].probabilities)
        reachable = _reachable_levels(joint.discrete[name])
        kept, _ = _likeliest(own[reachable])
        own_levels = reachable[kept]
        unlisted += np.delete(own, own_levels).sum() * probabilities.sum()
        products = np.outer(probabilities, own[own_levels]).ravel()
        kept, dropped = _likeliest(products)
        unlisted += dropped
        if unlisted > MOST_UNLISTED:
            raise _too_many(joint, names)
        rows, columns = np.divmod(kept, len(own_levels))
        levels = np.column_stack([levels[rows], own_levels[columns]])
        probabilities = products[kept]
    strata = [
        _stratum(joint, dict(zip(names, row, strict=True)), probability)
        for row, probability in zip(levels.tolist(), probabilities.tolist(), strict=True)
    ]
    return strata, float(unlisted)


def _reachable_levels(variable: Discrete) -> np.ndarray:
    """Return the indices of the values that some point of standard space maps to.

    A value between two others is lost to rounding if its probability is below about 1e-16.
    """
    levels = variable.level(variable.to_standard(variable.values))
    return np.flatnonzero(levels == np.arange(len(levels)))


def _likeliest(probabilities: Array) -> tuple[np.ndarray, float]:
    """Return the indices of the `MOST_STRATA` largest, largest first, and the sum of the rest."""
    order = np.argsort(-probabilities, kind="stable")
    return order[:MOST_STRATA], float(probabilities[order[MOST_STRATA:]].sum())


def _stratum(joint: JointDistribution, levels: dict[str, int], probability: float) -> Stratum:
    values = {name: joint.discrete[name].values[level] for name, level in levels.items()}
    origin = np.zeros(joint.dim)
    for name, value in values.items():
        origin[joint.column(name)] = joint.discrete[name].to_standard(value)
    return Stratum(values, probability, origin)


def _too_many(joint: JointDistribution, names: list[str]) -> InputError:
    sizes = ", ".join(f"{name} has {len(joint.discrete[name].values):,}" for name in names[:6])
    if len(names) > 6:
        sizes += ", ..."
    return InputError(
        f"The discrete variables have too many combinations of values ({sizes}). The methods "
        f"form, sorm and importance_sampling search at no more than {MOST_STRATA:,} combinations, "
        f"and the rest must have a total probability below {MOST_UNLISTED:g}. Use the hybrid "
        "method (sg.analyze), subset_simulation or monte_carlo. Or merge some values, or replace "
        "a long list of numbers by a continuous distribution."
    )
