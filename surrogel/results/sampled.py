"""The results of the samplers."""

import math
from dataclasses import dataclass, field

from .base import Estimate, Point
from .first_order import StratumPf, share_rows


@dataclass(frozen=True, kw_only=True)
class SamplingResult(Estimate):
    """``cov`` is the coefficient of variation of ``pf``, which rests on ``samples`` runs."""

    cov: float
    samples: int

    def headline(self) -> list[tuple[str, str]]:
        cov = [("cov of Pf", f"{self.cov:.3f}")] if math.isfinite(self.cov) else []
        return super().headline() + cov


@dataclass(frozen=True, kw_only=True)
class ImportanceResult(SamplingResult):
    """The samples lie around ``design_points``. ``strata`` and ``shares`` are as for FORM."""

    design_points: tuple[Point, ...] = field(repr=False)
    strata: tuple[StratumPf, ...] = field(default=(), repr=False)
    shares: dict[str, dict[str, float]] = field(default_factory=dict, repr=False)

    def headline(self) -> list[tuple[str, str]]:
        return super().headline() + share_rows(self.shares)


@dataclass(frozen=True)
class Level:
    """``pf`` is the probability that g is at most ``threshold``."""

    threshold: float
    pf: float


@dataclass(frozen=True, kw_only=True)
class SubsetResult(SamplingResult):
    """``levels`` are those of the largest pass."""

    levels: tuple[Level, ...] = field(repr=False)
