"""What every result has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, Self

import numpy as np
from scipy import special

from ..checks import Array
from ..evaluation.gate import Account
from ..model.copulas import Copula
from ..model.field import RandomField
from ..model.influence import code_values
from ..model.law import JointLaw
from ..model.points import Value, shown
from ..model.problem import Problem
from . import codec

# A field that keeps less of its variance gets a warning.
COARSE = 0.99


def reliability_index(pf: float) -> float:
    """β = -Φ⁻¹(pf); infinite at 0 and 1."""
    return float(-special.ndtri(pf)) + 0.0


@dataclass(frozen=True)
class Point:
    """A point in the user's units (``x``) and in standard normal space (``u``).

    ``beta`` is its distance from the origin, negative when the origin fails. Discrete variables
    are held at their values, and add nothing to it.
    """

    x: dict[str, Value]
    u: tuple[float, ...]
    beta: float

    @classmethod
    def at(cls, law: JointLaw, u: Array, sign: float = 1.0) -> Self:
        distance = math.copysign(float(np.linalg.norm(u[~law.stepped])), sign)
        return cls(law.named(law.to_x(u)), tuple(map(float, u)), distance)


@dataclass(frozen=True, kw_only=True)
class Step:
    """The state after one iteration. ``calls`` includes reused runs; the rest is as it applies."""

    calls: int
    pf: float | None = None
    interval: tuple[float, float] | None = None
    beta: float | None = None
    g: float | None = None
    u: tuple[float, ...] | None = None
    cost: float | None = None


@dataclass(frozen=True)
class FailedRun:
    """A run of the model that gave no margin."""

    x: dict[str, Value]
    reason: str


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
        band, points = given.law.ppf([0.05, 0.5, 0.95]).tolist(), map(tuple, given.points.tolist())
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
    def of(cls, law: JointLaw, variables: Mapping[str, Any] | None = None) -> Self:
        """``variables`` are those to list, if not the law's own."""
        variables, pairs = variables or law.variables, law.correlation.items()
        laws = {
            name: law.fields[name].law if name in law.fields else law.marginals[place.start]
            for name, place in law.places.items()
            if name not in law.labelled
        }

        def stated(key: str) -> dict[str, Any]:
            found = {name: getattr(value, key, None) for name, value in variables.items()}
            return {name: value for name, value in found.items() if value not in (None, "")}

        return cls(
            variables={name: repr(value) for name, value in variables.items()},
            correlation=tuple((*pair, r) for pair, r in pairs if not isinstance(r, Copula)),
            moments={n: (own.mean, own.std) for n, own in laws.items() if math.isfinite(own.std)},
            copulas=tuple((*pair, repr(c)) for pair, c in pairs if isinstance(c, Copula)),
            nominals=stated("nominal"),
            units=stated("unit"),
            notes=stated("note"),
            fields={name: FieldRecord.of(own) for name, own in law.fields.items()},
        )


def _versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("surrogel", "numpy", "scipy")}


@dataclass(frozen=True, kw_only=True)
class Result:
    """``calls`` counts the model runs that this analysis paid for, ``reused`` the stored ones.

    ``message`` says why it stopped. ``failures`` lists the first of its ``failed_runs``. Among the
    ``calls``, ``check_runs`` repeated stored points to see that the journal still holds, and
    ``retried_runs`` were stopped from outside and made again.

    Where there is a design point, ``design_values`` are the random variables there, ``influence``
    their α as in EN 1990 (positive for a resistance), and ``partial_factors`` those on their
    nominal values.
    """

    method: str
    converged: bool
    message: str
    warnings: tuple[str, ...] = ()
    calls: int
    reused: int = 0
    failed_runs: int = 0
    check_runs: int = field(default=0, repr=False)
    retried_runs: int = field(default=0, repr=False)
    failures: tuple[FailedRun, ...] = field(default=(), repr=False)
    history: tuple[Step, ...] = field(default=(), repr=False)
    inputs: Inputs = field(repr=False)
    seed: int | None = None
    title: str = ""
    influence: dict[str, float] = field(default_factory=dict, repr=False)
    design_values: dict[str, Value] = field(default_factory=dict, repr=False)
    partial_factors: dict[str, float] = field(default_factory=dict, repr=False)
    versions: dict[str, str] = field(default_factory=_versions, repr=False)

    def __eq__(self, other: object) -> bool:
        return codec.same(self, other)

    def __init_subclass__(cls) -> None:
        # Or else @dataclass writes an __eq__ in which NaN differs from NaN.
        cls.__eq__ = Result.__eq__  # type: ignore[method-assign]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that is strict JSON: a number that is not finite becomes ``None``."""
        return codec.to_dict(self)

    def headline(self) -> list[tuple[str, str]]:
        """The answer as (label, text) rows, for the summary and the report."""
        return []

    @property
    def variance_kept(self) -> dict[str, float]:
        """Of each random field, by its expansion."""
        return {name: own.variance_kept for name, own in self.inputs.fields.items()}

    def summary(self) -> list[tuple[str, str]]:
        rows = self.headline()
        if self.partial_factors:
            rows.append(("partial factors", format_point(self.partial_factors, form=".3f")))
        for name, own in self.inputs.fields.items():
            kept = f"{own.variance_kept:.1%} of the variance kept, in {own.terms} term(s)"
            rows.append((f"field {name}", kept))
        return [*rows, ("calls", self.call_count())]

    def call_count(self) -> str:
        notes = [f"{self.check_runs:,} to check the journal"] * bool(self.check_runs)
        notes += [f"{self.retried_runs:,} lost and made again"] * bool(self.retried_runs)
        notes += [f"{self.reused:,} more reused"] * bool(self.reused)
        notes += [f"{self.failed_runs:,} failed"] * bool(self.failed_runs)
        return f"{self.calls:,}" + (f" ({', '.join(notes)})" if notes else "")

    def __str__(self) -> str:
        rows = self.summary()
        width = max(len(label) for label, _ in rows)
        state = "converged" if self.converged else "NOT CONVERGED"
        lines = [self.title] * bool(self.title) + [f"{self.method}: {state}. {self.message}"]
        lines += [f"  {label:<{width}}  {text}" for label, text in rows]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def _repr_html_(self) -> str:
        return codec.html_summary(self)


@dataclass(frozen=True, kw_only=True)
class Estimate(Result):
    """A failure probability. ``interval`` is its 95% interval, if the method has one.

    ``pf`` and ``beta`` are NaN where the method found no number to stand behind. Where runs
    were skipped, ``pf`` rests on the sound ones, and ``pf_extremes`` holds Pf if all the skipped
    ones were safe and if all collapsed.
    """

    pf: float
    beta: float
    interval: tuple[float, float] | None
    pf_extremes: tuple[float, float] | None = field(default=None, repr=False)

    def headline(self) -> list[tuple[str, str]]:
        pf = format_pf(self.pf, self.interval)
        rows = [("Pf", pf), ("β", f"{self.beta:.4f}" if math.isfinite(self.beta) else "none")]
        if self.pf_extremes:
            text = "{:.4g} if all were safe, {:.4g} if all collapsed".format(*self.pf_extremes)
            rows.append(("Pf with skipped runs", text))
        return rows


def format_pf(pf: float, interval: tuple[float, ...] | None) -> str:
    text = "unknown" if math.isnan(pf) else f"{pf:.4g}"
    return text + ("  (95% interval {:.4g} to {:.4g})".format(*interval) if interval else "")


def format_point(x: Mapping[str, Value], most: int = 12, form: str = ".5g") -> str:
    parts = [f"{name} = {shown(value, form)}" for name, value in list(x.items())[:most]]
    return ", ".join(parts + ["..."] * (len(x) > most))


def format_ranking(factors: Mapping[str, float], most: int = 12) -> str:
    ranked = sorted(factors.items(), key=lambda item: -abs(item[1]))
    shown = [f"{name} {value:.3f}" for name, value in ranked[:most]]
    return ", ".join(shown + ["..."] * (len(ranked) > most))


def _coarse_fields(law: JointLaw) -> tuple[str, ...]:
    return tuple(
        f"The field {name} keeps {own.variance_kept:.1%} of its variance. That serves where its "
        "average over a correlation length decides failure, but Pf is too low if single points or "
        "extremes do. Compare with more terms."
        for name, own in law.fields.items()
        if own.variance_kept < COARSE
    )


def at_design_point(problem: Problem, point: Point | None) -> dict[str, Any]:
    """The fields of a `Result` that come from its design point, towards which g falls."""
    if point is None:
        return {}
    u = np.array(point.u)
    return code_values(problem.law, u, -math.copysign(1, point.beta) * u, problem.model.used)


def run_fields(gate: Account, seed: int | None, warnings: tuple[str, ...] = ()) -> dict[str, Any]:
    """The fields of a `Result` that come from the run, with a warning about any failed calls."""
    if gate.failed:
        reading = "counted as failures" if gate.on_error == "failure" else "skipped"
        warnings += (f"{gate.failed:,} run(s) of the model gave no result and were {reading}.",)
    extras, warnings = gate.extras, warnings + _coarse_fields(gate.problem.law)
    return extras | {
        "calls": gate.calls,
        "reused": gate.reused,
        "failed_runs": gate.failed,
        "failures": tuple(FailedRun(x, reason) for x, reason in gate.failures),
        "inputs": Inputs.of(gate.problem.law),
        "seed": seed,
        "warnings": tuple(dict.fromkeys(warnings + extras["warnings"])),
    }
