"""The results of the methods that can be reweighted: the hybrid and weighted simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..checks import strict_options
from ..errors import InputError
from ..model.correlation import Correlation
from .base import Estimate, Point, format_point, format_ranking


@dataclass(frozen=True)
class Sensitivity:
    """The change of β for a unit change of a variable's mean, and of its standard deviation."""

    mean: float
    std: float


@dataclass(frozen=True, kw_only=True)
class WeightedResult(Estimate):
    """``mpps`` are the peaks of the joint density on the failure surface, heaviest first.

    ``importance`` holds the density-ratio factors at the first, ``mpp``.
    """

    mpps: tuple[Point, ...] = field(repr=False)
    mpp: Point | None
    importance: dict[str, float]
    sensitivities: dict[str, Sensitivity] = field(repr=False)
    _reweigh: Callable[[Mapping[str, Any], Correlation], Estimate] | None = field(
        default=None, repr=False, compare=False
    )

    @strict_options
    def what_if(
        self, variables: Mapping[str, Any] | None = None, *, correlation: Correlation = None
    ) -> Estimate:
        """Pf under other distributions, from the calls already paid.

        ``variables`` holds those that change. ``correlation``, if given, replaces the old one
        whole. Where the new law reaches beyond the calls, the interval widens, with a warning.
        """
        if self._reweigh is None:
            raise InputError(
                "This result holds no surrogate to reweigh: it was loaded from a file, or comes "
                "from the paper's preset or too few calls. Analyse again on its journal and ask "
                "that result."
            )
        return self._reweigh({} if variables is None else variables, correlation)

    def headline(self) -> list[tuple[str, str]]:
        rows = super().headline()
        if self.mpp:
            rows.append(("most probable point", format_point(self.mpp.x)))
            rows.append(("importance", format_ranking(self.importance)))
        return rows


@dataclass(frozen=True)
class Call:
    """A true run, and what the surrogate predicts there when fitted without it.

    ``g`` is ``None`` where the run gave no finite margin.
    """

    x: dict[str, float]
    g: float | None
    fails: bool | None
    left_out: float | None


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


@dataclass(frozen=True, kw_only=True)
class HybridResult(WeightedResult):
    """``design_points`` are the points of the failure surface nearest to the origin locally.

    ``basis`` is what Pf rests on: ``"surrogate"``, or ``"sampling"`` with true calls.
    ``surrogate`` describes the form chosen for each margin.
    """

    design_points: tuple[Point, ...] = field(repr=False)
    basis: str
    surrogate: dict[str, str] = field(repr=False)
    runs: tuple[Call, ...] = field(repr=False)
    surface: Slice | None = field(repr=False)

    def headline(self) -> list[tuple[str, str]]:
        rows = super().headline()
        if self.design_points:
            betas = ", ".join(f"{point.beta:.3f}" for point in self.design_points)
            rows.append(("design points at β", betas))
        return rows
