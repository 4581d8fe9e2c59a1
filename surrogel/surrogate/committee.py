"""The choice of form by leave-one-out, and the few best forms taken together."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import special

from ..checks import Array
from .interpolant import TAILS, Basis, Interpolant, tail_size
from .response import RESPONSES, Response
from .tuning import Kernel, slope_map, tune_kernel, tune_response, with_turns

Views: TypeAlias = Mapping[str, Array]
"""The same points in each system of coordinates on offer, every column of about unit spread."""

MEMBERS = 3
MOST_TURNS = 3
# A form's score pays for each thing that it tunes on the very points that it is scored on.
PRICE = 2.0
# Leave-one-out terms are not independent, so a lead in score is worth less than it seems.
TEMPERATURE = 2.5
# A tail needs this many points beyond its terms before leave-one-out can judge it.
SPARE_POINTS = 3
# Tuning costs n³ a step; beyond this many points it runs on a subset.
MOST_TUNED = 300


@dataclass(frozen=True)
class Form:
    coordinates: str
    tail: str = "constant"
    response: str = "plain"
    noisy: bool = False
    turns: int = 0

    def __str__(self) -> str:
        text = f"{self.coordinates} coordinates, {self.tail} tail, {self.response} response"
        return text + f", {self.turns} free ridge(s)" * bool(self.turns) + ", smoothed" * self.noisy


@dataclass(frozen=True)
class Member:
    """One fitted form. Its interpolant works on the mapped response."""

    form: Form
    kernel: Kernel
    response: Response
    interpolant: Interpolant
    score: float


class _Data:
    """Fits and scores forms on one set of points."""

    def __init__(self, views: Views, y: Array, relevance: Array) -> None:
        self.views, self.y, self.relevance = views, y, relevance
        self.dim = next(iter(views.values())).shape[1]
        self._bases: dict[tuple[str, str], Basis] = {}
        self._slopes = {name: slope_map(view) for name, view in views.items()}
        self._levels = len(np.unique(y))

    def _trend(self, form: Form, y: Array) -> Array:
        slope = self._slopes[form.coordinates] @ y
        return slope / (math.sqrt(slope @ slope) + 1e-300)

    def basis(self, form: Form) -> Basis:
        key = form.coordinates, form.tail
        if key not in self._bases:
            self._bases[key] = Basis(self.views[form.coordinates], form.tail)
        return self._bases[key]

    def admits(self, form: Form) -> bool:
        spare = len(self.y) - tail_size(form.tail, self.dim)
        if form.response != "plain" and (spare <= SPARE_POINTS or self._levels < 4):
            return False
        if form.noisy and spare < 3 * SPARE_POINTS:
            return False
        if form.turns >= self.dim or (form.turns and spare < (1 + form.turns) * self.dim + 6):
            return False
        if form.tail == "quadratic" and self.dim == 1:
            return False
        return form.tail == "constant" or (spare >= SPARE_POINTS and self.basis(form).complete)

    def fit(self, form: Form, kernel: Kernel, evaluations: int = 0) -> Member:
        basis, nugget = self.basis(form), kernel.nugget(form.noisy)
        trend = self._trend(form, self.y)
        response = tune_response(form.response, basis, kernel.metric(trend), nugget, self.y)
        mapped = response.forward(self.y)
        if form.response != "plain":
            trend = self._trend(form, mapped)
        kernel = with_turns(kernel, form.turns, basis, trend, mapped)
        if evaluations and basis.freedom > 1:
            kernel = tune_kernel(basis, trend, mapped, kernel, form.noisy, evaluations)
        interpolant = Interpolant(basis, kernel.metric(trend), mapped, kernel.nugget(form.noisy))
        return Member(form, kernel, response, interpolant, self._score(form, response, interpolant))

    def _score(self, form: Form, response: Response, interpolant: Interpolant) -> float:
        """The leave-one-out log density of the response, under Student's law."""
        errors, variances = interpolant.leave_one_out()
        freedom = max(interpolant.basis.freedom - 1, 1)
        nu = min(freedom, 6)
        constant = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2) - math.log(nu) / 2
        density = constant - np.log(variances) / 2
        density -= (nu + 1) / 2 * np.log1p(errors**2 / variances / nu)
        density += response.log_slope(self.y)
        # With few spare points all the terms repeat the same evidence.
        tuned = (form.response != "plain") + form.noisy + 0.5 + form.turns * self.dim / 2
        price = PRICE * tuned * len(self.y) / freedom
        return float(density @ self.relevance) - price


class Committee:
    """A surrogate of one response, refitted as points arrive.

    Each `fit` retunes the leading forms and tries others, starting from what the last one found.
    ``members`` are the best, with ``weights`` that sum to 1. Predictions are of the mapped
    response: it has the sign of the true one, and its units near zero.
    """

    def __init__(
        self,
        tails: Sequence[str] = TAILS,
        responses: Sequence[str] = RESPONSES,
        noisy: Sequence[bool] = (False, True),
    ) -> None:
        self._choices = {"tail": tails, "response": responses, "noisy": noisy}
        self._tuned: dict[Form, Kernel] = {}
        self._last_tuned: dict[Form, int] = {}
        self._rounds = 0
        self.members: list[Member] = []
        self.weights: Array = np.empty(0)
        self.unit = 1.0

    def fit(self, views: Views, y: Array, relevance: Array | None = None, rounds: int = 1) -> None:
        """``relevance`` weighs each point's say in the choice. More ``rounds`` search longer."""
        self.unit = float(np.abs(y).max()) or 1.0
        relevance = np.ones(len(y)) if relevance is None else relevance / relevance.mean()
        data = full = _Data(views, y / self.unit, relevance)
        most = MOST_TUNED + data.dim
        if len(y) > most:
            kept = np.linspace(0, len(y) - 1, most).astype(int)
            data = _Data({k: v[kept] for k, v in views.items()}, full.y[kept], relevance[kept])
        for _ in range(rounds):
            self.members = self._search(data)
        if data is not full:
            self.members = [full.fit(m.form, m.kernel) for m in self.members]
            self.members.sort(key=lambda member: -member.score)
        scores = np.array([member.score for member in self.members])
        weights = np.exp((scores - scores[0]) / TEMPERATURE)
        weights = weights[weights > 0.02]
        self.members, self.weights = self.members[: len(weights)], weights / weights.sum()

    def stop_smoothing(self) -> None:
        """From the next `fit` on, only forms that pass through the data compete."""
        self._choices["noisy"] = [False]

    def _neighbours(self, form: Form, data: _Data) -> Iterator[Form]:
        # Coordinates and response work together: logarithms of both make a product linear.
        tails = {form.tail: None} | {t: None for t in self._choices["tail"] if t == "linear"}
        for view, response, tail in itertools.product(data.views, self._choices["response"], tails):
            if response != "asinh" or (view, tail) == (form.coordinates, form.tail):
                yield Form(view, tail, response, form.noisy and tail == form.tail, form.turns)
        for view, tail in itertools.product(data.views, self._choices["tail"]):
            yield Form(view, tail, self._choices["response"][0], self._choices["noisy"][0])
            if view == form.coordinates:
                yield replace(form, tail=tail)
        for noisy in self._choices["noisy"]:
            yield replace(form, noisy=noisy)
        yield replace(form, turns=max(form.turns - 1, 0))

    def _search(self, data: _Data) -> list[Member]:
        self._rounds += 1
        simplest = Form(next(iter(data.views)), *(c[0] for c in self._choices.values()))  # type: ignore[arg-type]
        smooths = True in self._choices["noisy"]
        forms = (replace(m.form, noisy=m.form.noisy and smooths) for m in self.members)
        leaders = [form for form in forms if data.admits(form)] or [simplest]
        start = self._tuned.get(leaders[0], Kernel.usual(data.dim))
        others = [f for f in self._neighbours(leaders[0], data) if data.admits(f)]
        fitted = {
            f: data.fit(f, self._tuned.get(f, start)) for f in dict.fromkeys(leaders + others)
        }
        ranked = sorted(fitted, key=lambda form: -fitted[form].score)
        # Scales suited to another form can hide a good one, so the longest waiting gets a turn.
        waiting = min(ranked, key=lambda form: self._last_tuned.get(form, 0))
        trials = [*ranked[:MEMBERS], waiting]
        turned = replace(leaders[0], turns=leaders[0].turns + 1)
        if self._rounds % 2 and turned.turns <= MOST_TURNS and data.admits(turned):
            fitted[turned] = data.fit(turned, self._tuned.get(turned, start))
            trials.append(turned)
        for form in dict.fromkeys(trials):
            fitted[form] = data.fit(form, fitted[form].kernel, 8 if form in self._tuned else 20)
            self._tuned[form], self._last_tuned[form] = fitted[form].kernel, self._rounds
        tuned = [fitted[form] for form in fitted if self._last_tuned.get(form) == self._rounds]
        return sorted(tuned, key=lambda member: -member.score)[:MEMBERS]

    def mean(self, views: Views) -> Array:
        means = [m.interpolant.mean(views[m.form.coordinates]) for m in self.members]
        return self.unit * (self.weights @ np.array(means))

    def each(self, views: Views) -> tuple[Array, Array]:
        """The mean and standard deviation by each member, both of shape (members, points)."""
        found = [m.interpolant.predict(views[m.form.coordinates]) for m in self.members]
        means, variances = np.array([p.mean for p in found]), np.array([p.variance for p in found])
        return self.unit * means, self.unit * np.sqrt(variances)

    def predict(self, views: Views) -> tuple[Array, Array]:
        """The response in its own units, and a spread that includes the members' disagreement."""
        means, stds = (values / self.unit for values in self.each(views))
        for k, member in enumerate(self.members):
            low, high = (member.response.inverse(means[k] + side * stds[k]) for side in (-1, 1))
            means[k], stds[k] = member.response.inverse(means[k]), (high - low) / 2
        mean = self.weights @ means
        return self.unit * mean, self.unit * np.sqrt(self.weights @ (stds**2 + (means - mean) ** 2))

    @property
    def noise(self) -> Array:
        """The standard deviation of the noise that each member smooths away."""
        return self.unit * np.array([m.interpolant.noise * m.form.noisy for m in self.members])

    def left_out(self) -> Array:
        """What the best form predicts at each point when fitted without it."""
        best = self.members[0]
        return self.unit * best.response.inverse(
            best.interpolant.y - best.interpolant.leave_one_out()[0]
        )
