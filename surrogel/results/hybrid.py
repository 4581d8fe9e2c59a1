"""The results of the methods that can be reweighted: the hybrid and weighted simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..checks import suggest
from ..errors import InputError
from ..evaluation.records.calls import Call as Call
from ..model.joint.distribution import JointDistribution
from ..model.joint.slopes import uncut
from ..sampling.ranking import Ranking
from .base import Estimate, Point, format_point, format_ranking
from .target import UNDECIDED, Judgement
from .what_if import Reweighable

MOST_NAMES = 12


@dataclass(frozen=True)
class Sensitivity:
    """The change of β for a unit change of a variable's mean, and of its standard deviation.

    For a truncated distribution these are the mean and standard deviation before the cut.
    """

    mean: float
    std: float


@dataclass(frozen=True, kw_only=True)
class WeightedResult(Estimate, Reweighable):
    """``mpps`` are the peaks of the joint density on the failure surface, heaviest first.

    ``importance`` holds the density-ratio factors at the first, ``mpp``. ``unranked`` names the
    variables that they cannot rank: the factor is NaN, or about 0 though the variable matters.
    ``uncut_std`` is each truncated variable's standard deviation before the cut. ``shares`` holds,
    for each discrete variable, the share of Pf at each of its values, the largest first.
    """

    mpps: tuple[Point, ...] = field(repr=False)
    mpp: Point | None
    importance: dict[str, float]
    sensitivities: dict[str, Sensitivity] = field(repr=False)
    unranked: tuple[str, ...] = ()
    uncut_std: dict[str, float] = field(default_factory=dict, repr=False)
    shares: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)

    def headline(self) -> list[tuple[str, str]]:
        rows = super().headline()
        if self.mpp:
            rows.append(("most probable point", format_point(self.mpp.x)))
            if ranked := {k: v for k, v in self.importance.items() if k not in self.unranked}:
                rows.append(("importance", format_ranking(ranked)))
            if self.unranked:
                rows.append(("not ranked", _listed(self.unranked)))
        for name, own in self.shares.items():
            rows += _share_row(f"share of Pf by {name}", own)
        return rows


def _listed(names: Sequence[str]) -> str:
    return ", ".join([*names[:MOST_NAMES], *["..."] * (len(names) > MOST_NAMES)])


def _share_row(label: str, shares: dict[str, float]) -> list[tuple[str, str]]:
    shown = [f"{name} {share:.0%}" for name, share in shares.items() if share >= 0.01]
    return [(label, _listed(shown))] if shown else []


def ranking_fields(joint: JointDistribution, ranking: Ranking) -> dict[str, Any]:
    """The fields of a `WeightedResult` that tell which variables matter, with their warnings."""
    blind = [name for name in ranking.unranked if math.isnan(ranking.importance[name])]
    missed = [name for name in ranking.unranked if name not in blind]
    reasons = (
        (
            blind,
            "the density is flat, or still near its greatest far from the median, as at a bound. "
            "Such a variable can dominate",
        ),
        (
            missed,
            "the factor is about 0 at the first most probable point, yet the failures as a whole "
            "depend on the variable",
        ),
    )
    return {
        "importance": ranking.importance,
        "unranked": ranking.unranked,
        "shares": ranking.shares,
        "uncut_std": {
            name: uncut(marginal).std
            for name, marginal in zip(joint.names, joint.marginals, strict=True)
            if uncut(marginal) is not marginal
        },
        "warnings": tuple(
            f"The density ratio cannot rank {_listed(names)}: {why}. The factors compare only "
            "the others. Pf is not affected, nor are the sensitivities."
            for names, why in reasons
            if names
        ),
    }


@dataclass(frozen=True)
class Slice:
    """The surrogate's g on a plane through the most probable point, or else the medians.

    ``g[j][i]`` belongs to ``first[i]`` and ``second[j]``, values of the two variables ``names``.
    With one variable, ``second`` is empty and ``g`` has one row.
    """

    names: tuple[str, ...]
    first: tuple[float, ...]
    second: tuple[float, ...]
    g: tuple[tuple[float, ...], ...]


def read_axes(axes: object) -> tuple[str, ...]:
    names = tuple(axes) if isinstance(axes, list | tuple) else (axes,)
    if not all(isinstance(n, str) for n in names) or not 1 <= len({*names}) == len(names) <= 2:
        raise InputError(f'axes must name one or two variables, as ("R", "S"), got {axes!r:.60}.')
    return names


def possible_axes(joint: JointDistribution) -> list[str]:
    return [name for name in joint.places if name not in joint.discrete | joint.fields]


def check_axes(joint: JointDistribution, names: Sequence[str]) -> None:
    for name in names:
        if name not in (valid := possible_axes(joint)):
            raise InputError(
                f"An axis must be a continuous random variable, and {name!r} is none. "
                f"{suggest(name, valid)}"
            )


@dataclass(frozen=True)
class RuledOut:
    """In standard space, within ``radius`` of the medians, every ball that is wider than ``width``
    holds a safe run. A failure region could hide in a narrower one, with a probability of up to
    ``probability``, if g gives no sign of it outside. With more than three variables the balls
    are in three random directions.
    """

    radius: float
    width: float
    probability: float

    def __str__(self) -> str:
        return (
            f"within β = {self.radius:.1f}, a round failure region more than {self.width:.1f} "
            f"standard deviations wide; a narrower one that leaves no dip in g could hold up to "
            f"{self.probability:.1g}"
        )


@dataclass(frozen=True, kw_only=True)
class HybridResult(WeightedResult):
    """``design_points`` are the points of the failure surface nearest to the origin locally.

    ``basis`` is what Pf rests on: ``"surrogate"``, or ``"sampling"`` with true calls.
    ``surrogate`` describes the form chosen for each margin. ``parts`` names the kind of surrogate,
    the learning function and the optimiser.

    ``governing`` holds each member's or mode's share of Pf, the largest first. ``output_errors``
    holds, for each value of each output, its leave-one-out error over its scatter. ``ruled_out``
    says how large a failure region that no run met could still be.
    """

    design_points: tuple[Point, ...] = field(repr=False)
    basis: str
    surrogate: dict[str, str] = field(repr=False)
    surface: Slice | None = field(repr=False)
    parts: dict[str, str] = field(default_factory=dict, repr=False)
    governing: dict[str, float] = field(default_factory=dict, repr=False)
    output_errors: dict[str, tuple[float, ...]] = field(default_factory=dict, repr=False)
    ruled_out: RuledOut | None = field(default=None, repr=False)
    _slicer: Callable[[Sequence[str]], Slice] | None = field(
        default=None, repr=False, compare=False
    )

    def _against(self, beta: float) -> Judgement:
        if self.method == "hybrid_paper":
            return Judgement(UNDECIDED, "The paper's interval leaves out the surrogate's error.")
        return super()._against(beta)

    def _along(self, axes: Sequence[str]) -> Self:
        names, stored = read_axes(axes), self.surface
        if self._slicer:
            return replace(self, surface=self._slicer(names))
        if stored is None:
            return super()._along(axes)
        if sorted(names) != sorted(stored.names):
            raise InputError(
                f"This result holds the surface along {' and '.join(stored.names)} only, and no "
                "surrogate to draw another. Analyse again on its journal, and plot that result."
            )
        turned = Slice(names, stored.second, stored.first, tuple(zip(*stored.g, strict=True)))
        return self if names == stored.names else replace(self, surface=turned)

    def headline(self) -> list[tuple[str, str]]:
        rows = super().headline()
        if self.design_points:
            betas = ", ".join(f"{point.beta:.3f}" for point in self.design_points)
            rows.append(("design points at β", betas))
        rows += _share_row("share of Pf", self.governing)
        if self.ruled_out:
            rows.append(("ruled out", str(self.ruled_out)))
        return rows
