"""The variables of an analysis, as its result records them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..model.joint.copulas import Copula
from ..model.joint.distribution import JointDistribution
from ..model.joint.field import RandomField


@dataclass(frozen=True)
class FieldRecord:
    """A random field: its ``points`` as rows, and what its expansion in ``terms`` keeps.

    ``band`` holds the 5%, 50% and 95% values at any one point.
    """

    terms: int
    variance_kept: float
    band: tuple[float, float, float]
    points: tuple[tuple[float, ...], ...] = field(repr=False)

    @classmethod
    def of(cls, given: RandomField) -> Self:
        band, points = (
            given.law.ppf([0.05, 0.5, 0.95]).tolist(),
            map(tuple, given.points.tolist()),
        )
        return cls(given.terms, given.variance_kept, tuple(band), tuple(points))


@dataclass(frozen=True)
class Inputs:
    """What was analysed, for the record: each variable as text, and the correlated pairs.

    ``moments`` holds each random variable's mean and standard deviation, where they are finite.
    ``copulas`` are the pairs that have one, with it as text.
    """

    variables: dict[str, str]
    correlation: tuple[tuple[str, str, float], ...] = ()
    moments: dict[str, tuple[float, float]] = field(default_factory=dict)
    limit_state: str = ""
    copulas: tuple[tuple[str, str, str], ...] = ()
    nominals: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    fields: dict[str, FieldRecord] = field(default_factory=dict)

    @classmethod
    def of(cls, joint: JointDistribution, variables: Mapping[str, Any] | None = None) -> Self:
        """``variables`` are those to list, if not the distribution's own."""
        variables, pairs = variables or joint.variables, joint.correlation.items()
        distributions = {
            name: joint.fields[name].law if name in joint.fields else joint.marginals[place.start]
            for name, place in joint.places.items()
            if name not in joint.labelled
        }

        def stated(key: str) -> dict[str, Any]:
            found = {name: getattr(value, key, None) for name, value in variables.items()}
            return {name: value for name, value in found.items() if value not in (None, "")}

        return cls(
            variables={name: repr(value) for name, value in variables.items()},
            correlation=tuple((*pair, r) for pair, r in pairs if not isinstance(r, Copula)),
            moments={
                n: (own.mean, own.std) for n, own in distributions.items() if math.isfinite(own.std)
            },
            copulas=tuple((*pair, repr(c)) for pair, c in pairs if isinstance(c, Copula)),
            nominals=stated("nominal"),
            units=stated("unit"),
            notes=stated("note"),
            fields={name: FieldRecord.of(own) for name, own in joint.fields.items()},
        )
