"""The strata of a design problem, which are the combinations of its discrete variables' values.

Pf is the sum over the strata of P(values) · Pf(given those values). A problem without discrete
variables is one stratum.
"""

import numpy as np

from ..active.fits.coordinates import JointCoordinates
from ..checks import Array
from ..errors import InputError
from ..methods.strata import MOST_STRATA, MOST_UNLISTED, Stratum, likeliest_strata
from ..model.problem import Problem, steps_in
from ..results.base import reliability_index
from ..results.target import target_pf

# The rarest strata get no runs if they would add only this share to Pf, even if they always failed.
NEGLIGIBLE_SHARE = 0.005
# So many strata each get runs that test the surrogate. A further one must bring a new value.
ALWAYS_TESTED = 40


def conditional_target(target: float, stratum: Stratum) -> float:
    """Return the β, given its values, at which this stratum alone would use up the target's Pf."""
    if not stratum.values:
        return target
    return reliability_index(min(target_pf(target) / stratum.probability, 0.5))


class Strata:
    """The strata of a ``problem`` that holds one design, with the likeliest first.

    ``categories`` are the discrete variables on whose order a surrogate must not rely.
    """

    def __init__(self, problem: Problem) -> None:
        self._joint = joint = problem.joint
        try:
            self.all = likeliest_strata(problem)[0]
        except InputError:
            raise InputError(
                f"The discrete variables ({', '.join(steps_in(problem))}) have too many "
                "combinations of values for a design. Pf is summed over no more than "
                f"{MOST_STRATA:,} combinations, and the rest must have a total probability below "
                f"{MOST_UNLISTED:g}. Merge some values, or replace a long list of numbers by a "
                "continuous distribution."
            ) from None
        categories = (
            JointCoordinates(joint, problem.model.used).categories if joint.discrete else {}
        )
        self.categories = {joint.names[k]: variable for k, variable in categories.items()}

    def that_matter(self, target: float) -> list[Stratum]:
        """Return all but the rarest, which together cannot add much to the Pf of the target."""
        probabilities = [stratum.probability for stratum in self.all]
        with_all_rarer = np.cumsum(probabilities[::-1])
        return self.all[: np.count_nonzero(with_all_rarer > NEGLIGIBLE_SHARE * target_pf(target))]

    def to_test(self, target: float) -> list[Stratum]:
        """Return those that need runs of their own, since the fit at one says little of another.

        Of very many, these hold each value of a category, and both ends of every other variable.
        """
        strata = self.that_matter(target)
        untested: set[tuple[str, object]] = set()
        for name in strata[0].values:
            values = sorted({stratum.values[name] for stratum in strata})
            wanted = values if name in self.categories else [values[0], values[-1]]
            untested.update((name, value) for value in wanted)
        chosen: list[Stratum] = []
        for stratum in strata:
            if len(chosen) < ALWAYS_TESTED or not untested.isdisjoint(stratum.values.items()):
                chosen.append(stratum)
                untested.difference_update(stratum.values.items())
        return chosen

    def count_in(self, strata: list[Stratum], x: Array) -> np.ndarray:
        """Return how many of the points ``x``, of the random variables alone, lie in each."""
        columns = [self._joint.column(name) for name in strata[0].values]
        values = self._joint.to_x(np.array([stratum.origin for stratum in strata]))[:, columns]
        return np.asarray((x[:, None, columns] == values).all(axis=2).sum(axis=0))
