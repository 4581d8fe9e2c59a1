"""The choice of form by leave-one-out, and the few best forms taken together."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...checks import Array
from ..failure import AllFormsFailed
from ..protocol import ColumnBlocks, Views
from .forms import Data, Form, Member
from .interpolant import TAILS, Interpolant
from .kinks import Kinks
from .response import RESPONSES
from .tuning import Kernel

MEMBERS = 3
MOST_TURNS = 3
# Leave-one-out terms are not independent, so a lead in score is worth less than it seems.
TEMPERATURE = 2.5
# Tuning costs n³ a step; beyond this many points it runs on a subset.
MOST_TUNED = 250
# Beyond this many points a prediction is so dear that only the best form is kept and retuned,
# and pieces are sought only while they lead.
MANY = 600


def _best(members: Iterable[Member]) -> list[Member]:
    return sorted(members, key=lambda member: -member.score)[:MEMBERS]


class KernelPosterior:
    def __init__(self, interpolant: Interpolant, x: Array, unit: float) -> None:
        self._interpolant, self._at, self._unit = interpolant, interpolant.predict(x), unit
        self.mean, self.std = unit * self._at.mean, unit * np.sqrt(self._at.variance)
        self.freedom = interpolant.basis.freedom

    def correlation(self, other: "KernelPosterior") -> Array:
        covariance = self._interpolant.covariance(self._at, other._at)
        return np.asarray(covariance / np.outer(self.std / self._unit, other.std / self._unit))


class Ensemble:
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
        kinks: bool = False,
        blocks: ColumnBlocks = (),
    ) -> None:
        self.blocks = blocks
        self._tails, self._responses, self._noisy = tails, responses, noisy
        self._tuned: dict[Form, Kernel] = {}
        self._last_tuned: dict[Form, int] = {}
        self._rounds = 0
        self._kinks = Kinks() if kinks else None
        self._smooth: list[Member] = []
        self.members: list[Member] = []
        self.weights: Array = np.empty(0)
        self.unit = 1.0

    def fit(self, views: Views, y: Array, relevance: Array | None = None, rounds: int = 1) -> None:
        """``relevance`` weighs each point's say in the choice. More ``rounds`` search longer.

        A form that fails numerically sits this fit out. If all do, the last fit is kept, and
        `AllFormsFailed` is raised.
        """
        unit = float(np.abs(y).max()) or 1.0
        relevance = np.ones(len(y)) if relevance is None else relevance / relevance.mean()
        data = full = Data(views, y / unit, relevance, self.blocks)
        most = max(MOST_TUNED, 3 * data.dim)
        if len(y) > most:
            kept = np.linspace(0, len(y) - 1, most).astype(int)
            part = {name: view[kept] for name, view in views.items()}
            data = Data(part, full.y[kept], relevance[kept], self.blocks)
        many = len(y) > MANY
        for _ in range(rounds):
            self._smooth = self._search(data, 1 if many else MEMBERS) or self._start_afresh(data)
        members = list(self._smooth)
        given_up = many and self.members and self.members[0].form.pieces == 1
        if self._kinks and False in self._noisy and not given_up:
            members += self._kinks.rivals(data, members[0])
        members = _best(members)
        if data is not full:
            adopted = filter(None, map(full.adopt, members))
            members = _best(itertools.islice(adopted, 1 if many else None))
        if not members:
            raise AllFormsFailed
        scores = np.array([member.score for member in members])
        weights = np.exp((scores - scores[0]) / TEMPERATURE)
        weights = weights[weights > 0.02]
        self.members, self.weights = members[: len(weights)], weights / weights.sum()
        self.unit = unit

    def _start_afresh(self, data: Data) -> list[Member]:
        """When every form has failed, the cause may be the scales that earlier fits left."""
        self._tuned, self._last_tuned, self._smooth = {}, {}, []
        if members := self._search(data, MEMBERS):
            return members
        raise AllFormsFailed

    def settle_smoothing(self, noisy: bool) -> None:
        """From the next `fit` on, only the forms that smooth compete, or only the others."""
        self._noisy = [noisy]

    def _neighbours(self, form: Form, data: Data) -> Iterator[Form]:
        # Coordinates and response work together: logarithms of both make a product linear.
        tails = {form.tail: None} | {t: None for t in self._tails if t == "linear"}
        for view, response, tail in itertools.product(data.views, self._responses, tails):
            if response != "asinh" or (view, tail) == (form.coordinates, form.tail):
                noisy = form.noisy if tail == form.tail else self._noisy[0]
                yield Form(view, tail, response, noisy, form.turns)
        for view, tail in itertools.product(data.views, self._tails):
            yield Form(view, tail, self._responses[0], self._noisy[0])
            if view == form.coordinates:
                yield replace(form, tail=tail)
        for noisy in self._noisy:
            yield replace(form, noisy=noisy)
        yield replace(form, turns=max(form.turns - 1, 0))

    def _search(self, data: Data, retuned: int) -> list[Member]:
        self._rounds += 1
        simplest = Form(next(iter(data.views)), self._tails[0], self._responses[0], self._noisy[0])
        forms = [member.form for member in self._smooth]
        if len(self._noisy) == 1:
            forms = [replace(form, noisy=self._noisy[0]) for form in forms]
        leaders = [form for form in forms if data.admits(form)] or [simplest]
        start = self._tuned.get(leaders[0], Kernel.usual(data.dim, self.blocks))
        others = [f for f in self._neighbours(leaders[0], data) if data.admits(f)]
        fitted: dict[Form, Member] = {}
        for form in dict.fromkeys(leaders + others):
            if member := data.fit(form, self._tuned.get(form, start)):
                fitted[form] = member
            else:
                self._tuned.pop(form, None)
        if not fitted:
            return []
        # With blocks the scales grow for long, so that those of a form's last turn fall behind.
        for form in [f for f in fitted if self.blocks and f in self._tuned and f not in leaders]:
            if (member := data.fit(form, start)) and member.score > fitted[form].score:
                fitted[form] = member
        ranked = sorted(fitted, key=lambda form: -fitted[form].score)
        # Scales suited to another form can hide a good one, so the longest waiting gets a turn.
        waiting = min(ranked, key=lambda form: self._last_tuned.get(form, 0))
        trials = [*ranked[:retuned], waiting]
        turned = replace(leaders[0], turns=leaders[0].turns + 1)
        if self._rounds % 2 and turned.turns <= MOST_TURNS and data.admits(turned):
            if member := data.fit(turned, self._tuned.get(turned, start)):
                fitted[turned] = member
                trials.append(turned)
        elif (smoothed := replace(leaders[0], noisy=True)) in fitted and not self._rounds % 4:
            trials.append(smoothed)
        for form in dict.fromkeys(trials):
            # The scales of blocks move with all the others, along a valley that takes more steps.
            steps = 8 if form in self._tuned and not self.blocks else 20
            fitted[form] = data.fit(form, fitted[form].kernel, steps) or fitted[form]
            self._tuned[form], self._last_tuned[form] = fitted[form].kernel, self._rounds
        tuned = [fitted[form] for form in fitted if self._last_tuned.get(form) == self._rounds]
        return _best(tuned)

    def mean(self, views: Views) -> Array:
        means = [m.interpolant.mean(views[m.form.coordinates]) for m in self.members]
        return self.unit * (self.weights @ np.array(means))

    def posteriors(self, views: Views) -> list[KernelPosterior]:
        return [
            KernelPosterior(m.interpolant, views[m.form.coordinates], self.unit)
            for m in self.members
        ]

    def mapped(self, views: Views, y: Array) -> Array:
        return self.unit * np.array([m.response.forward(y / self.unit) for m in self.members])

    def predict(self, views: Views) -> tuple[Array, Array]:
        """The response in its own units, and a spread that includes the members' disagreement."""
        means, stds = np.stack([(p.mean, p.std) for p in self.posteriors(views)], 1) / self.unit
        for k, member in enumerate(self.members):
            low, high = (member.response.inverse(means[k] + side * stds[k]) for side in (-1, 1))
            means[k], stds[k] = member.response.inverse(means[k]), (high - low) / 2
        mean = self.weights @ means
        return self.unit * mean, self.unit * np.sqrt(self.weights @ (stds**2 + (means - mean) ** 2))

    def __str__(self) -> str:
        return str(self.members[0].form)

    @property
    def kink(self) -> float:
        """1 if the best form is the least of several pieces, -1 if the greatest, else 0."""
        pieces = self.members[0].interpolant.basis.pieces
        return pieces.sign if pieces else 0.0

    @property
    def views(self) -> set[str]:
        return {member.form.coordinates for member in self.members}

    @property
    def noise(self) -> Array:
        """The standard deviation of the noise that each member smooths away."""
        return np.asarray(
            self.unit * np.array([m.interpolant.noise * m.form.noisy for m in self.members])
        )

    def left_out(self) -> Array:
        """What the best form predicts at each point when fitted without it."""
        best = self.members[0]
        return self.unit * best.response.inverse(
            best.interpolant.y - best.interpolant.leave_one_out()[0]
        )

    def judged(self) -> tuple[Array, Array]:
        fits = [member.interpolant for member in self.members]
        true = self.unit * self.weights @ [fit.y for fit in fits]
        return true, true - self.unit * self.weights @ [fit.leave_one_out()[0] for fit in fits]
