"""This module holds the results of FORM, SORM and inverse FORM."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from ..errors import InputError
from ..model.joint.points import Value
from .base import Estimate, Point, Result, format_point, format_ranking

# A row of a summary lists at most this many items.
MOST_LISTED = 12
# A smaller share of Pf is left out of a summary.
MIN_LISTED_SHARE = 0.01


@dataclass(frozen=True)
class Component:
    """A component is one way for a system to fail: a margin, or margins that must fail together."""

    name: str
    beta: float
    pf: float


@dataclass(frozen=True)
class StratumPf:
    """One combination of the discrete variables' ``values`` adds ``probability`` · ``pf`` to Pf.

    ``pf`` is conditional on those values.
    """

    values: dict[str, Value]
    probability: float
    pf: float
    converged: bool


def share_rows(shares: Mapping[str, Mapping[str, float]]) -> list[tuple[str, str]]:
    """Return a summary's row for each discrete variable, with its values' shares of Pf."""
    rows = []
    for name, own in shares.items():
        listed = [
            f"{value} {share:.0%}" for value, share in own.items() if share >= MIN_LISTED_SHARE
        ]
        if listed:
            rows.append((f"share of Pf by {name}", _first_few(listed)))
    return rows


def _first_few(texts: Sequence[str]) -> str:
    listed = ", ".join(texts[:MOST_LISTED])
    return f"{listed}, ..." if len(texts) > MOST_LISTED else listed


@dataclass(frozen=True, kw_only=True)
class FormResult(Estimate):
    """The result of `form` is an `Estimate` with its design points.

    Attributes
    ----------
    design_points, design_point
        All that were found, nearest first; and the first. ``history`` is the search that led to it.
    alpha
        Its direction cosines in standard space (u = β·α).
    importance
        Each variable's share. They sum to 1, whatever the order of correlated variables.
    components
        β and Pf of each way for a system to fail.
    pf_all_points
        ``pf`` counts each margin's nearest design point. Where there are more, this counts all.
    strata, shares
        With discrete variables: each combination of values, and each value's share of Pf, the
        largest first. ``design_points`` then follow the order of ``strata``, and ``design_point``
        belongs to the first combination.
    """

    algorithm: str
    iterations: int
    design_points: tuple[Point, ...] = field(repr=False)
    design_point: Point | None
    alpha: dict[str, float]
    importance: dict[str, float]
    components: tuple[Component, ...] = field(repr=False)
    pf_all_points: float | None
    strata: tuple[StratumPf, ...] = field(default=(), repr=False)
    shares: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)

    def headline(self) -> list[tuple[str, str]]:
        rows = super().headline()
        if self.design_point:
            rows.append(("design point", format_point(self.design_point.x)))
            rows.append(("importance", format_ranking(self.importance)))
        if self.components:
            betas = [f"{part.name} {part.beta:.3f}" for part in self.components]
            rows.append(("β of each mode", _first_few(betas)))
        if self.pf_all_points is not None or (self.strata and self.design_points):
            betas = [f"{point.beta:.3f}" for point in self.design_points]
            rows.append(("design points at β", _first_few(betas)))
        if self.pf_all_points not in (None, self.pf):
            rows.append(("Pf of them all", f"{self.pf_all_points:.4g}"))
        return rows + share_rows(self.shares)


@dataclass(frozen=True, kw_only=True)
class SormResult(FormResult):
    """The result of `sorm` adds the second-order probabilities, which count every design point.

    Attributes
    ----------
    form_pf, form_beta
        FORM's answer.
    curvatures
        The principal ones at ``design_point``, in rising order. They are positive where the
        surface bends into the failure region and so lowers Pf.
    breitung, hohenbichler, tvedt
        Pf by each formula, or ``None`` where it does not apply.
    formula
        The one that gave ``pf``. With discrete variables each combination of values takes the best
        that applies to it, and this is that of ``design_point``.
    """

    form_pf: float
    form_beta: float
    curvatures: tuple[float, ...]
    breitung: float | None
    hohenbichler: float | None
    tvedt: float | None
    formula: str | None

    def headline(self) -> list[tuple[str, str]]:
        rows = super().headline()
        if self.design_point:
            rows.append(("Pf by FORM", f"{self.form_pf:.4g}"))
            for name in ("breitung", "hohenbichler", "tvedt"):
                pf = getattr(self, name)
                rows.append((f"Pf by {name.title()}", "none" if pf is None else f"{pf:.4g}"))
        return rows


@dataclass(frozen=True, kw_only=True)
class InverseResult(Result):
    """The result of `inverse_form` is the ``performance``: the least g at ``target_beta``.

    It is reached at ``point``. To first order, the target is met when it is positive.
    """

    algorithm: str
    iterations: int
    target_beta: float = field()  # field() removes the inherited default.
    performance: float
    point: Point | None

    def _with_target(self, beta: float) -> Self:
        if beta != self.target_beta:
            raise InputError(
                f"This performance belongs to the target β = {self.target_beta:g}, not {beta:g}."
            )
        return self

    def headline(self) -> list[tuple[str, str]]:
        text = "unknown" if math.isnan(self.performance) else f"{self.performance:.6g}"
        if self.converged:
            verdict = "met" if self.performance > 0 else "not met"
            text += f"  (target {verdict}) to first order"
        rows = [("target β", f"{self.target_beta:g}"), ("performance", text)]
        if self.point:
            rows.append(("point", format_point(self.point.x)))
        return rows
