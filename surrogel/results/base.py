"""What every result has."""

import functools
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from .._version import __version__
from ..checks import Array
from ..errors import InputError
from ..evaluation.account import Account
from ..evaluation.records.calls import RunTable
from ..evaluation.records.record import Record
from ..model.joint.distribution import JointDistribution
from ..model.joint.influence import code_values
from ..model.joint.points import Value, shown
from ..model.problem import Problem
from ..sampling.failures import Failures
from . import codec
from .inputs import Inputs as Inputs
from .notebook import html_summary
from .target import UNDECIDED, Judgement, by_interval, target_text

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
    def at(cls, joint: JointDistribution, u: Array, sign: float = 1.0) -> Self:
        distance = math.copysign(float(np.linalg.norm(u[~joint.stepped])), sign)
        return cls(joint.named(joint.to_x(u)), tuple(map(float, u)), distance)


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


class StatedPf(NamedTuple):
    """One Pf of a result. ``where`` is such as "t = 5", and ``state`` names a damage state."""

    where: str
    pf: float
    interval: tuple[float, float] | None
    state: str = ""

    @property
    def label(self) -> str:
        return f"{self.state}, {self.where}" if self.state else self.where


@dataclass(frozen=True)
class FailedRun:
    """A run of the model that gave no margin."""

    x: dict[str, Value]
    reason: str


def _versions() -> dict[str, str]:
    return dict(_installed())


@functools.cache
def _installed() -> dict[str, str]:
    # Our own is read from the code, since an editable install keeps the number that it began with.
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy")}
    return {"surrogel": __version__} | libraries | {"python": platform.python_version()}


@dataclass(frozen=True, kw_only=True)
class Result:
    """What every method returns. Read ``converged`` and ``warnings`` before any number.

    Attributes
    ----------
    converged, message, warnings
        Whether it reached its goal, why it stopped, and the reasons for caution.
    target_beta, verdict
        With a target, the verdict is ``"met"``, ``"not met"`` or ``"undecided"``. It is taken from
        the 95% interval, and is never ``"met"`` unless the analysis converged.
    calls, reused
        The runs of the model that this analysis paid for, and the stored ones that it used.
    check_runs, retried_runs
        Those of ``calls`` that repeated stored points to see that the journal still holds, and
        those that were stopped from outside and made again.
    failed_runs, failures
        How many runs gave no result, and the first of them.
    runs
        The true runs. The classical methods and design keep up to the first 1,000.
    design_values, influence, partial_factors
        Where there is a design point: the random variables there, their α as in EN 1990 (positive
        for a resistance), and the factors on their nominal values.
    record
        The date, the command that repeats it, and the model with its fingerprint. Results that
        differ only in this are equal.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 1)
    >>> result = sg.analyze(problem, target_beta=3.8, rng=0)
    >>> result.converged, result.verdict
    (True, 'met')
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
    target_beta: float | None = field(default=None, repr=False)
    verdict: str | None = field(default=None, init=False, repr=False)
    record: Record = field(default=Record(), repr=False)
    runs: RunTable = field(default=RunTable(), repr=False)

    def __post_init__(self) -> None:
        judged = self._judgement()
        object.__setattr__(self, "verdict", judged and judged.verdict)
        object.__setattr__(self, "runs", RunTable._of(self.runs, self.record.maker(self.runs)))

    def _judgement(self) -> Judgement | None:
        return None if self.target_beta is None else self._against(self.target_beta)

    def _against(self, beta: float) -> Judgement:
        return by_interval(None, beta, self.converged)

    def _stated_pfs(self) -> list[StatedPf]:
        """Every failure probability that it gives as an answer."""
        return []

    @property
    def _has_interval(self) -> bool:
        return any(each.interval for each in self._stated_pfs())

    def _with_target(self, beta: float) -> Self:
        return replace(self, target_beta=beta)

    def _along(self, axes: Sequence[str]) -> Self:
        """With its failure surface along these variables."""
        raise InputError(f"axes are those of the surface plot, which {self.method} does not have.")

    def __eq__(self, other: object) -> bool:
        return codec.same(self, other)

    def __init_subclass__(cls) -> None:
        # Or else @dataclass writes an __eq__ in which NaN differs from NaN.
        cls.__eq__ = Result.__eq__  # type: ignore[method-assign]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data.

        Returns
        -------
        dict
            Strict JSON, in which a number that is not finite is ``None``.
        """
        return codec.to_dict(self)

    def headline(self) -> list[tuple[str, str]]:
        """The answer alone.

        Returns
        -------
        list
            Of (label, text) rows.
        """
        return []

    @property
    def variance_kept(self) -> dict[str, float]:
        """Of each random field, by its expansion."""
        return {name: own.variance_kept for name, own in self.inputs.fields.items()}

    def summary(self) -> list[tuple[str, str]]:
        """What ``print`` shows.

        Returns
        -------
        list
            Of (label, text) rows: the answer, the verdict, the partial factors and the calls.
        """
        rows = self.headline()
        if judged := self._judgement():
            aim = "" if self.target_beta is None else f" for {target_text(self.target_beta)}"
            why = f". {judged.reason}" * (judged.verdict == UNDECIDED)
            rows.append(("verdict", f"{judged.verdict}{aim}{why}"))
        rows += self._factor_rows()
        for name, own in self.inputs.fields.items():
            kept = f"{own.variance_kept:.1%} of the variance kept, in {own.terms} term(s)"
            rows.append((f"field {name}", kept))
        return [*rows, ("calls", self.call_count())]

    def _factor_rows(self) -> list[tuple[str, str]]:
        if not self.partial_factors:
            return []
        return [("partial factors", format_point(self.partial_factors, form=".3f"))]

    def call_count(self) -> str:
        """The calls in words.

        Returns
        -------
        str
            Such as ``"31 (2 to check the journal, 12 more reused)"``.
        """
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
        return html_summary(self)


@dataclass(frozen=True, kw_only=True)
class Estimate(Result):
    """A `Result` that is one failure probability.

    Attributes
    ----------
    pf, beta
        Pf, and β = -Φ⁻¹(Pf). They are NaN where the method found no number to stand behind.
    interval
        The 95% interval of Pf, or ``None`` if the method has none.
    pf_extremes
        Where runs were skipped, ``pf`` rests on the successful ones. This is then Pf if all the
        skipped ones were safe, and if all collapsed.

    Examples
    --------
    >>> import surrogel as sg
    >>> result = sg.form(sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 2))
    >>> round(result.pf, 5), round(result.beta, 2), result.interval
    (0.00135, 3.0, None)
    """

    pf: float
    beta: float
    interval: tuple[float, float] | None
    pf_extremes: tuple[float, float] | None = field(default=None, repr=False)
    _failures: Failures | None = field(default=None, repr=False, compare=False)

    def _stated_pfs(self) -> list[StatedPf]:
        return [StatedPf("", self.pf, self.interval)]

    def _against(self, beta: float) -> Judgement:
        return by_interval(self.interval, beta, self.converged)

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


def _coarse_fields(joint: JointDistribution) -> tuple[str, ...]:
    return tuple(
        f"The field {name} keeps {own.variance_kept:.1%} of its variance. That serves where its "
        "average over a correlation length decides failure, but Pf is too low if single points or "
        "extremes do. Compare with more terms."
        for name, own in joint.fields.items()
        if own.variance_kept < COARSE
    )


def at_design_point(problem: Problem, point: Point | None) -> dict[str, Any]:
    """The fields of a `Result` that come from its design point, towards which g falls."""
    if point is None:
        return {}
    u = np.array(point.u)
    return code_values(problem.joint, u, -math.copysign(1, point.beta) * u, problem.model.used)


def run_fields(
    evaluator: Account, seed: int | None, warnings: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The fields of a `Result` that come from the run, with a warning about any failed calls."""
    if evaluator.failed:
        reading = "counted as failures" if evaluator.on_error == "failure" else "skipped"
        warnings += (
            f"{evaluator.failed:,} run(s) of the model gave no result and were {reading}.",
        )
    extras, warnings = evaluator.extras, warnings + _coarse_fields(evaluator.problem.joint)
    return extras | {
        "calls": evaluator.calls,
        "reused": evaluator.reused,
        "failed_runs": evaluator.failed,
        "failures": tuple(FailedRun(x, reason) for x, reason in evaluator.failures),
        "inputs": Inputs.of(evaluator.problem.joint),
        "seed": seed,
        "warnings": tuple(dict.fromkeys(warnings + extras["warnings"])),
    }
