"""The ensemble searches for the forms with the best leave-one-out scores, and averages them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...checks import Array
from ..failure import AllFormsFailed
from ..protocol import ColumnBlocks, Features, at_rows
from .forms import Form, FormFitter, Member
from .interpolant import TRENDS, Interpolant
from .kinks import KinkSearch
from .response import RESPONSES
from .tuning import Kernel

MAX_MEMBERS = 3
MAX_RIDGES = 3
# Leave-one-out terms are not independent, so a lead in score is divided by this.
TEMPERATURE = 2.5
# A member with less than this share of the best one's weight is dropped.
MIN_WEIGHT = 0.02
# Tuning costs n³ a step, so beyond this many points it runs on a subset.
MAX_TUNED_POINTS = 250
# Beyond this many points a prediction is so costly that only the best form is kept and retuned,
# and a trend with kinks is sought only while one leads.
MANY = 600
# A form gets so many evaluations of the likelihood in its first tuning, and in each later one.
FIRST_TUNING_STEPS = 20
RETUNING_STEPS = 8


def _best(members: Iterable[Member]) -> list[Member]:
    return sorted(members, key=lambda member: -member.score)[:MAX_MEMBERS]


class KernelPosterior:
    """This is the `Predictive` of an interpolant at the points ``x``, multiplied by ``unit``."""

    def __init__(self, interpolant: Interpolant, x: Array, unit: float) -> None:
        self._interpolant, self._unit = interpolant, unit
        self._prediction = interpolant.predict(x)
        self.mean = unit * self._prediction.mean
        self.std = unit * np.sqrt(self._prediction.variance)
        self.freedom = interpolant.basis.freedom

    def correlation(self, other: "KernelPosterior") -> Array:
        covariance = self._interpolant.covariance(self._prediction, other._prediction)
        return np.asarray(covariance / np.outer(self.std / self._unit, other.std / self._unit))


class Ensemble:
    """An ensemble is a `Surrogate` that averages the best few forms of the RBF.

    Each `fit` retunes the leading forms and tries their neighbours, starting from what the last
    fit found. ``members`` are the best, with ``weights`` that sum to 1. The arguments say which
    forms may be tried, the simplest first.
    """

    def __init__(
        self,
        trends: Sequence[str] = TRENDS,
        responses: Sequence[str] = RESPONSES,
        noisy: Sequence[bool] = (False, True),
        kinks: bool = False,
        blocks: ColumnBlocks = (),
    ) -> None:
        self.blocks = blocks
        self._trends, self._responses, self._noisy = trends, responses, noisy
        self._kernels: dict[Form, Kernel] = {}
        self._last_tuned: dict[Form, int] = {}
        self._round = 0
        self._kinks = KinkSearch() if kinks else None
        self._smooth: list[Member] = []  # the best without kinks
        self.members: list[Member] = []
        self.weights: Array = np.empty(0)
        self.unit = 1.0

    def fit(
        self, features: Features, y: Array, relevance: Array | None = None, rounds: int = 1
    ) -> None:
        """Refit, with so many ``rounds`` of the search. ``relevance`` weighs the points in a score.

        A form that fails numerically is left out of this fit. If all do, the last fit is kept, and
        `AllFormsFailed` is raised.
        """
        unit = float(np.abs(y).max()) or 1.0
        relevance = np.ones(len(y)) if relevance is None else relevance / relevance.mean()
        fitter = on_all_points = FormFitter(features, y / unit, relevance, self.blocks)
        most_tuned = max(MAX_TUNED_POINTS, 3 * fitter.dim)
        if len(y) > most_tuned:
            rows = np.linspace(0, len(y) - 1, most_tuned).astype(int)
            fitter = FormFitter(
                at_rows(features, rows), fitter.y[rows], relevance[rows], self.blocks
            )

        many = len(y) > MANY
        member_count = 1 if many else MAX_MEMBERS
        for _ in range(rounds):
            self._smooth = self._search(fitter, member_count) or self._start_afresh(fitter)
        members = list(self._smooth)
        kinks_given_up = many and self.members and self.members[0].form.pieces == 1
        may_interpolate = False in self._noisy
        if self._kinks and may_interpolate and not kinks_given_up:
            members += self._kinks.candidates(fitter, members[0])
        members = _best(members)
        if fitter is not on_all_points:
            refitted = filter(None, map(on_all_points.refit, members))
            members = _best(itertools.islice(refitted, member_count))
        if not members:
            raise AllFormsFailed

        scores = np.array([member.score for member in members])
        weights = np.exp((scores - scores[0]) / TEMPERATURE)
        weights = weights[weights > MIN_WEIGHT]
        self.members = members[: len(weights)]
        self.weights = weights / weights.sum()
        self.unit = unit

    def settle_smoothing(self, noisy: bool) -> None:
        """From the next `fit` on, try only the forms that smooth, or only the others."""
        self._noisy = [noisy]

    def _start_afresh(self, fitter: FormFitter) -> list[Member]:
        """Search without the scales that earlier fits left, which may be why every form failed."""
        self._kernels, self._last_tuned, self._smooth = {}, {}, []
        members = self._search(fitter, MAX_MEMBERS)
        if not members:
            raise AllFormsFailed
        return members

    def _search(self, fitter: FormFitter, retuned: int) -> list[Member]:
        """Make one round of the search, and return the best of the forms that it has tuned.

        It scores the leaders and the neighbours of the first without tuning. Then it tunes the
        ``retuned`` best of them, and one or two others.
        """
        self._round += 1
        leaders = self._leaders(fitter)
        start = self._kernels.get(leaders[0], Kernel.usual(fitter.dim, self.blocks))
        fitted = self._fit_untuned(fitter, leaders, start)
        if not fitted:
            return []

        ranked = sorted(fitted, key=lambda form: -fitted[form].score)
        # Scales that suit another form can hide a good one, so each is tuned now and then.
        longest_waiting = min(ranked, key=lambda form: self._last_tuned.get(form, 0))
        to_tune = [*ranked[:retuned], longest_waiting]
        ridged = replace(leaders[0], ridges=leaders[0].ridges + 1)
        smoothed = replace(leaders[0], noisy=True)
        if self._round % 2 == 1 and ridged.ridges <= MAX_RIDGES and fitter.admits(ridged):
            if member := fitter.fit(ridged, self._kernels.get(ridged, start)):
                fitted[ridged] = member
                to_tune.append(ridged)
        elif self._round % 4 == 0 and smoothed in fitted:
            to_tune.append(smoothed)

        for form in dict.fromkeys(to_tune):
            # The scales of blocks move with all the others, along a valley that takes more steps.
            nearly_tuned = form in self._kernels and not self.blocks
            steps = RETUNING_STEPS if nearly_tuned else FIRST_TUNING_STEPS
            fitted[form] = fitter.fit(form, fitted[form].kernel, steps) or fitted[form]
            self._kernels[form] = fitted[form].kernel
            self._last_tuned[form] = self._round
        return _best(member for form, member in fitted.items() if form in to_tune)

    def _leaders(self, fitter: FormFitter) -> list[Form]:
        """Return the best forms of the last round that are still allowed, or else the simplest."""
        forms = [member.form for member in self._smooth]
        if len(self._noisy) == 1:
            forms = [replace(form, noisy=self._noisy[0]) for form in forms]
        input_transform = next(iter(fitter.features))
        simplest = Form(input_transform, self._trends[0], self._responses[0], self._noisy[0])
        return [form for form in forms if fitter.admits(form)] or [simplest]

    def _fit_untuned(
        self, fitter: FormFitter, leaders: list[Form], start: Kernel
    ) -> dict[Form, Member]:
        """Fit the leaders and the first one's neighbours, with their last kernels or ``start``."""
        neighbours = filter(fitter.admits, self._neighbours(leaders[0], fitter.features))
        fitted: dict[Form, Member] = {}
        for form in dict.fromkeys([*leaders, *neighbours]):
            member = fitter.fit(form, self._kernels.get(form, start))
            if member is None:
                self._kernels.pop(form, None)
                continue
            # With blocks the scales keep growing, so those of a form's last tuning fall behind.
            if self.blocks and form in self._kernels and form not in leaders:
                from_start = fitter.fit(form, start)
                if from_start and from_start.score > member.score:
                    member = from_start
            fitted[form] = member
        return fitted

    def _neighbours(self, form: Form, features: Features) -> Iterator[Form]:
        """Yield the forms that differ a little from ``form``, some of them more than once."""
        trends = [form.trend]
        if "linear" in self._trends and form.trend != "linear":
            trends.append("linear")
        # Coordinates and response work together: logarithms of both make a product linear.
        for input_transform, response, trend in itertools.product(
            features, self._responses, trends
        ):
            if response != "asinh" or (input_transform, trend) == (form.coordinates, form.trend):
                noisy = form.noisy if trend == form.trend else self._noisy[0]
                yield Form(input_transform, trend, response, noisy, form.ridges)
        for input_transform, trend in itertools.product(features, self._trends):
            yield Form(input_transform, trend, self._responses[0], self._noisy[0])
            if input_transform == form.coordinates:
                yield replace(form, trend=trend)
        for noisy in self._noisy:
            yield replace(form, noisy=noisy)
        yield replace(form, ridges=max(form.ridges - 1, 0))

    def mean(self, features: Features) -> Array:
        means = [m.interpolant.mean(features[m.form.coordinates]) for m in self.members]
        return self.unit * (self.weights @ np.array(means))

    def posteriors(self, features: Features) -> list[KernelPosterior]:
        return [
            KernelPosterior(m.interpolant, features[m.form.coordinates], self.unit)
            for m in self.members
        ]

    def transformed(self, features: Features, y: Array) -> Array:
        return self.unit * np.array([m.response.forward(y / self.unit) for m in self.members])

    def predict(self, features: Features) -> tuple[Array, Array]:
        """Return the response in its own units, and a std that includes the members' scatter."""
        means, stds = np.stack([(p.mean, p.std) for p in self.posteriors(features)], 1) / self.unit
        for k, member in enumerate(self.members):
            inverse = member.response.inverse
            stds[k] = (inverse(means[k] + stds[k]) - inverse(means[k] - stds[k])) / 2
            means[k] = inverse(means[k])
        mean = self.weights @ means
        variance = self.weights @ (stds**2 + (means - mean) ** 2)
        return self.unit * mean, self.unit * np.sqrt(variance)

    def description(self, fitted_to: str) -> str:
        return self.members[0].form.description(fitted_to)

    @property
    def kink(self) -> float:
        """This is 1 if the best form is the least of several pieces, -1 if the greatest, or 0."""
        pieces = self.members[0].interpolant.basis.pieces
        return pieces.sign if pieces else 0.0

    @property
    def input_transforms(self) -> set[str]:
        return {member.form.coordinates for member in self.members}

    @property
    def noise(self) -> Array:
        noises = [m.interpolant.noise if m.form.noisy else 0.0 for m in self.members]
        return np.asarray(self.unit * np.array(noises))

    def left_out(self) -> Array:
        """Return what the best form predicts at each point when it is fitted without it."""
        best = self.members[0]
        return self.unit * best.response.inverse(best.interpolant.left_out())

    def judged(self) -> tuple[Array, Array]:
        fits = [member.interpolant for member in self.members]
        true = self.unit * self.weights @ [fit.y for fit in fits]
        errors = self.unit * self.weights @ [fit.leave_one_out()[0] for fit in fits]
        return true, true - errors
