"""This module holds the results of curves, lifetimes and Bayesian updating."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import special

from ..checks import Array, number, strict_options
from ..errors import InputError, warn_caller
from .base import Estimate, StatedPf, format_pf, reliability_index
from .fragility import Betas, Hazard
from .probability import Z95
from .target import MET, NOT_MET, UNDECIDED, Judgement, by_interval, of_all
from .what_if import Reweighable

MOST_VALUES = 10_000
# A summary shows this many rows of a long curve.
SHOWN = 12
# Steps whose lengths differ by less than this share are even: the times may have been rounded.
STEP_TOLERANCE = 0.02
NOTHING_RENEWED = (
    "No variable is renewed, so every load keeps one value for the whole life. That is right only "
    "if each load's distribution is that of its greatest value over the whole life. A load that "
    "stands for one year must be listed under renewed, or Pf is too low."
)


def over_values(over: str, values: Array, pf: Array, intervals: Array) -> dict[str, Any]:
    """Return the fields that an `OverValues` has for these probabilities."""
    beta = -special.ndtri(pf) + 0.0  # Adding 0 turns -0.0 into 0.0.
    return {"over": over, "values": values, "pf": pf, "beta": beta, "intervals": intervals}


def _uneven_steps(times: Array) -> tuple[float, float] | None:
    """Return the lengths of the shortest and the longest step, or None if the steps are even."""
    lengths = np.diff(times)
    # With only two times, such as the years 1 and 50, the first step is taken to begin at 0.
    if len(times) == 2 and 0 < times[0] < lengths[0]:
        lengths = np.append(lengths, times[0])
    if len(lengths) < 2 or lengths.max() <= (1 + STEP_TOLERANCE) * lengths.min():
        return None
    return float(lengths.min()), float(lengths.max())


def assumption_warnings(times: Array, renewed: Sequence[str]) -> tuple[str, ...]:
    """Return warnings where a lifetime treats its loads in a way that is often not meant."""
    if not renewed:
        return (NOTHING_RENEWED,)
    if not (lengths := _uneven_steps(times)):
        return ()
    return (
        f"The steps differ in length, from {lengths[0]:.4g} to {lengths[1]:.4g}, but "
        f"{_takes(renewed)} only one new value in each. A yearly load is then counted once in a "
        "step of several years, and Pf is too low, so no target is reported as met. Give every "
        "step, such as each year, in times.",
    )


def _takes(names: Sequence[str]) -> str:
    """Return the start of a sentence, such as "Q takes" or "Q and W take"."""
    if len(names) == 1:
        return f"{names[0]} takes"
    return f"{', '.join(names[:-1])} and {names[-1]} take"


def _method_rows(estimator: str, has_interval: bool) -> list[tuple[str, str]]:
    """Return the summary's row that names the method, unless that is the default one."""
    if estimator == "hybrid":
        return []
    return [("method", estimator if has_interval else f"{estimator}, which gives no interval")]


def some_rows(count: int, most: int) -> list[int]:
    """Return up to ``most`` of ``count`` row numbers, evenly spread from the first to the last."""
    rows = np.linspace(0, count - 1, most).round().astype(int).tolist()
    return list(dict.fromkeys(rows))


@dataclass(frozen=True, kw_only=True)
class OverValues(Reweighable):
    """``pf``, ``beta`` and the 95% ``intervals`` of Pf have a row for each of the ``values``.

    If a study asks for it, ``solution`` is what `solve` gives for ``target_beta``.
    ``interpolated`` counts the values at which Pf rests on the model being smooth between the
    others, since the solver was not run there or Pf was not worked out there.

    ``estimator`` names the method that gave them. FORM and SORM leave the ``intervals`` NaN.

    ``influence``, ``design_values`` and ``partial_factors`` hold an array for each variable, with
    an entry for each of the values. It is NaN where no design point was found.
    """

    over: str
    values: Array = field(repr=False)
    pf: Array = field(repr=False)
    beta: Array = field(repr=False)
    intervals: Array = field(repr=False)
    evidence: tuple[str, ...] = ()
    estimator: str = "hybrid"
    solution: float | None = field(default=None, repr=False)
    interpolated: int = field(default=0, repr=False)
    influence: dict[str, Array] = field(default_factory=dict, repr=False)  # type: ignore[assignment]
    design_values: dict[str, Array] = field(default_factory=dict, repr=False)  # type: ignore[assignment]
    partial_factors: dict[str, Array] = field(default_factory=dict, repr=False)  # type: ignore[assignment]

    def _factor_rows(self) -> list[tuple[str, str]]:
        return []

    def _intervals(self) -> list[tuple[float, float] | None]:
        """Return the interval of Pf at each value, or None where the method gives none."""
        return [None if np.isnan(high) else (low, high) for low, high in self.intervals.tolist()]

    def _stated_pfs(self) -> list[StatedPf]:
        rows = zip(self.values, self.pf.tolist(), self._intervals(), strict=True)
        return [StatedPf(f"{self.over} = {value:.6g}", pf, own) for value, pf, own in rows]

    def _verdicts(self, beta: float) -> list[str]:
        """Return the verdict on this target β at each value."""
        return [by_interval(row, beta, self.converged).verdict for row in self._intervals()]

    def _against(self, beta: float) -> Judgement:
        """Return the verdict on a target β that must hold at every value."""
        if not self._has_interval:
            return by_interval(None, beta, self.converged)
        verdicts = self._verdicts(beta)
        verdict = of_all(verdicts)
        if verdict == UNDECIDED and not self.converged:
            return Judgement(verdict, "The analysis has not converged.")
        side = {MET: "lies below", NOT_MET: "lies above", UNDECIDED: "reaches to both sides of"}
        at = self.values[np.array(verdicts) == verdict]
        ends = " to ".join(dict.fromkeys(f"{end:.6g}" for end in (at.min(), at.max())))
        where = f"At {len(at):,} of the {len(verdicts):,} values ({self.over} = {ends})"
        return Judgement(verdict, f"{where}, the 95% interval of Pf {side[verdict]} the target.")

    def _with_target(self, beta: float) -> Self:
        solution = self.solution if beta == self.target_beta else None
        return replace(self, target_beta=beta, solution=solution)

    def _betas(self) -> Betas:
        """Return the interpolated curve of β, and warn if the result is not to be relied on."""
        if not self.converged:
            warn_caller(f"This rests on a result that has not converged. {self.message}")
        return Betas(self.over, self.values, self.pf)

    @strict_options
    def solve(self, *, beta: float | None = None, pf: float | None = None) -> float:
        """Return the value at which a target is reached. For a lifetime, that is the time.

        Parameters
        ----------
        beta, pf
            The target, as one of the two. A target outside the range of the curve is refused.

        Returns
        -------
        float
            It is found by interpolating β. If there are several, it is the least, with a warning.
        """
        if (beta is None) == (pf is None):
            raise InputError("solve takes one target: beta= or pf=.")
        if pf is not None:
            beta = reliability_index(number("pf", pf, above=0, below=1))
        value, notes = self._betas().solve(number("beta", beta))
        for note in notes:
            warn_caller(note)
        return value

    def headline(self) -> list[tuple[str, str]]:
        rows = _method_rows(self.estimator, self._has_interval)
        rows += [("given", text) for text in self.evidence]
        intervals = self._intervals()
        for k in some_rows(len(self.values), SHOWN):
            text = format_pf(self.pf[k], intervals[k])
            if np.isfinite(self.beta[k]):
                text += f", β {self.beta[k]:.3f}"
            rows.append((self._label(self.values[k]), text))
        return rows + self.findings()

    def summary(self) -> list[tuple[str, str]]:
        """Return the rows that ``print`` shows.

        Returns
        -------
        list
            Of (label, text) rows: the answer, the verdict, the runs, and what was assumed.
        """
        return super().summary() + self._assumptions()

    def _assumptions(self) -> list[tuple[str, str]]:
        if not self.interpolated:
            return []
        text = (
            f"Pf is interpolated at {self.interpolated:,} of the {len(self.values):,} values. "
            f"That assumes that the model varies smoothly with {self.over}."
        )
        return [("interpolated", text)]

    def _label(self, value: float) -> str:
        return f"Pf at {self.over} = {value:.6g}"

    def findings(self) -> list[tuple[str, str]]:
        """Return what a study has derived from the curve, as (label, text) rows."""
        if self.solution is None:
            return []
        return [(f"{self.over} at β = {self.target_beta:.4g}", f"{self.solution:.5g}")]


@dataclass(frozen=True, kw_only=True)
class CurveResult(OverValues):
    """A curve gives Pf over the values of a constant or a parameter.

    ``states`` has each damage state's curve. If a study asks for them, ``fragility`` holds the
    answer of `lognormal`, and ``failure_rate`` that of `risk`.

    Examples
    --------
    >>> import surrogel as sg
    >>> variables = {"R": sg.LogNormal(median=2, dispersion=0.5), "a": 1.0}
    >>> c = sg.curve(sg.Problem(variables, lambda R, a: R - a), "a", [0.4, 1, 2, 5], rng=0)
    >>> [round(value, 1) for value in (*c.lognormal(), c.solve(pf=0.5))]
    [2.0, 0.5, 2.0]
    >>> round(c.risk(lambda a: a**-3), 1)
    0.4
    """

    states: dict[str, "CurveResult"] = field(default_factory=dict, repr=False)
    fragility: tuple[float, float] | None = field(default=None, repr=False)
    failure_rate: float | None = field(default=None, repr=False)

    def _with_target(self, beta: float) -> Self:
        states = {name: own._with_target(beta) for name, own in self.states.items()}
        return replace(super()._with_target(beta), states=states)

    def _stated_pfs(self) -> list[StatedPf]:
        stated = super()._stated_pfs()
        for name, state in self.states.items():
            stated += [each._replace(state=name) for each in state._stated_pfs()]
        return stated

    def lognormal(self) -> tuple[float, float]:
        """Return the lognormal fragility Φ(ln(value / median) / dispersion) that fits best.

        Returns
        -------
        median, dispersion
            By least squares of β, weighted as in a binomial likelihood. It warns if they fit badly.
        """
        errors = None
        if self.estimator != "hybrid" and self._has_interval:
            # A sampler stops after few samples where Pf is near 1, and knows β poorly there.
            intervals = self.intervals[np.argsort(self.values)]
            low, high = special.ndtri(intervals.clip(1e-300, 1 - 1e-16)).T
            errors = (high - low) / (2 * Z95)
        fitted, notes = self._betas().lognormal(errors)
        for note in notes:
            warn_caller(note)
        return fitted

    def risk(self, hazard: Any) -> float:
        """Return the mean rate of failure, which is the risk integral ``∫ Pf |dH|``.

        Parameters
        ----------
        hazard
            H, the rate at which each value is exceeded: a function, a mapping of value → rate,
            rows of (value, rate), or a table or file with those two columns. Its headings may also
            say probabilities or return periods. Rates are interpolated on logarithmic scales.

        Returns
        -------
        float
            In the hazard's unit, usually a year. Beyond its ends the curve goes on as a lognormal
            one, and a table as a power law; it warns if over 5% of the rate rests on that.
        """
        unit = self.inputs.units.get(self.over, "")
        rate, notes = self._betas().risk(Hazard.read(hazard, self.over, self.values, unit))
        for note in notes:
            warn_caller(note)
        return rate

    def findings(self) -> list[tuple[str, str]]:
        rows = super().findings()
        if self.fragility:
            rows.append(("fragility", "median {:.4g}, dispersion {:.3f}".format(*self.fragility)))
        if self.failure_rate is not None:
            rows.append(("rate of failure", f"{self.failure_rate:.4g}"))
        for name, state in self.states.items():
            rows += [(f"{name}: {label}", text) for label, text in state.findings()]
        return rows

    def headline(self) -> list[tuple[str, str]]:
        shown = some_rows(len(self.values), SHOWN)
        state_rows = [
            (f"Pf of {name}", ", ".join(f"{pf:.3g}" for pf in state.pf[shown]))
            for name, state in self.states.items()
        ]
        return super().headline() + state_rows


@dataclass(frozen=True, kw_only=True)
class LifetimeResult(OverValues):
    """A lifetime gives in ``pf`` the probability of failure up to each time.

    ``hazard`` is the probability of failure in each step, given survival so far. The variables in
    ``renewed`` take a new, independent value in each step.
    """

    hazard: Array = field(repr=False)
    renewed: tuple[str, ...] = ()

    def _label(self, value: float) -> str:
        return f"Pf by {self.over} = {value:.6g}"

    @property
    def _may_undercount_loads(self) -> bool:
        """Whether the steps are uneven, so that a long one may hold too few values of a load."""
        return bool(self.renewed and _uneven_steps(self.values))

    def _verdicts(self, beta: float) -> list[str]:
        verdicts = super()._verdicts(beta)
        if self._may_undercount_loads:
            return [UNDECIDED if verdict == MET else verdict for verdict in verdicts]
        return verdicts

    def _against(self, beta: float) -> Judgement:
        judgement = super()._against(beta)
        is_left_open = judgement.verdict == UNDECIDED and self.converged and self._has_interval
        if is_left_open and self._may_undercount_loads:
            return Judgement(UNDECIDED, "The steps differ in length, so Pf may be too low.")
        return judgement

    def _betas(self) -> Betas:
        if self._may_undercount_loads:
            for text in assumption_warnings(self.values, self.renewed):
                warn_caller(text)
        return super()._betas()

    def _assumptions(self) -> list[tuple[str, str]]:
        if not self.renewed:
            loads = "Every variable keeps one value for the whole life."
        else:
            step = "each step"
            if len(self.values) > 1 and not self._may_undercount_loads:
                step = f"each step of length {np.diff(self.values).mean():.4g}"
            loads = (
                f"{_takes(self.renewed)} a new, independent value in {step}. Any other variables "
                "keep one value for the whole life."
            )
        return [("assumed", loads), *super()._assumptions()]


@dataclass(frozen=True, kw_only=True)
class UpdateResult(Estimate, Reweighable):
    """An update gives ``pf`` conditional on the ``evidence``, and ``prior_pf`` without it.

    ``moments`` holds, given the evidence, the mean and standard deviation of each random variable
    that is one number. ``estimator`` names the method that gave Pf.
    """

    prior_pf: float
    prior_interval: tuple[float, float] | None = field(repr=False)
    moments: dict[str, tuple[float, float]] = field(repr=False)
    evidence: tuple[str, ...] = ()
    estimator: str = "hybrid"

    def headline(self) -> list[tuple[str, str]]:
        rows = _method_rows(self.estimator, self._has_interval)
        rows += [("given", text) for text in self.evidence]
        rows += super().headline()
        rows.append(("prior Pf", format_pf(self.prior_pf, self.prior_interval)))
        prior = self.inputs.moments
        changed = [name for name, moments in self.moments.items() if moments != prior.get(name)]
        for name in changed[:SHOWN]:
            mean, std = self.moments[name]
            rows.append((name, f"mean {mean:.5g}, std {std:.4g}"))
        return rows
