"""The forms that the surrogate can take, each fitted and scored by leave-one-out."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...checks import Array
from ..failure import attempt, require_finite
from ..protocol import ColumnBlocks, Views
from .interpolant import Basis, Interpolant, tail_size, tail_terms
from .pieces import Pieces
from .powers import Powers
from .response import Response
from .tuning import Kernel, slope_map, tune_kernel, tune_response, with_turns

# A form's score pays for each thing that it tunes on the very points that it is scored on.
PRICE = 2.0
# With very long scales the jitter smooths too. A form that misses the data by this share of the
# response without declaring noise pays as for this many tuned things.
MISSES_DATA = 2e-3
UNDECLARED = 4
# A tail needs this many points beyond its terms before leave-one-out can judge it.
SPARE_POINTS = 3
# A piece must still rule at this share of its points once it is fitted to them.
KEPT = 0.3


@dataclass(frozen=True)
class Form:
    coordinates: str
    tail: str = "constant"
    response: str = "plain"
    noisy: bool = False
    turns: int = 0
    pieces: int = 1

    def __str__(self) -> str:
        tail = f"{self.tail} tail" + f" in {self.pieces} pieces" * (self.pieces > 1)
        text = f"{self.coordinates} coordinates, {tail}, {self.response} response"
        return text + f", {self.turns} free ridge(s)" * bool(self.turns) + ", smoothed" * self.noisy


@dataclass(frozen=True)
class Member:
    """One fitted form. Its interpolant works on the mapped response."""

    form: Form
    kernel: Kernel
    response: Response | Powers
    interpolant: Interpolant
    score: float


def _joined(given: Pieces, fitted: Pieces, terms: Array) -> bool:
    """Pieces that never meet fit a jump exactly, and would put it anywhere with no doubt."""
    before, after = given.owners(terms), fitted.owners(terms)
    return all((after[before == piece] == piece).mean() >= KEPT for piece in np.unique(before))


class Data:
    """Fits and scores forms on one set of points. ``y`` is one response, or a column for each.

    `fit` and `adopt` give None for a form that fails numerically.
    """

    def __init__(self, views: Views, y: Array, relevance: Array, blocks: ColumnBlocks = ()) -> None:
        self.views, self.y, self.relevance = views, y, relevance
        self.dim = next(iter(views.values())).shape[1] - sum(blocks)
        self._bases: dict[tuple[str, str], Basis] = {}
        self._slopes = dict[str, Array]()
        self._levels = len(np.unique(y))

    def _trend(self, form: Form, y: Array) -> Array:
        view = form.coordinates
        if view not in self._slopes:
            self._slopes[view] = slope_map(self.views[view][:, : self.dim])
        slope = self._slopes[view] @ (y if y.ndim == 1 else y[:, 0])
        return slope / (math.sqrt(slope @ slope) + 1e-300)

    def basis(self, form: Form) -> Basis:
        key = form.coordinates, form.tail
        if key not in self._bases:
            self._bases[key] = Basis(self.views[form.coordinates], form.tail, dim=self.dim)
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
        if form.tail == "constant":
            return True
        basis = attempt(self.basis, form) if spare >= SPARE_POINTS else None
        return basis is not None and basis.complete

    def fit(self, form: Form, kernel: Kernel, evaluations: int = 0) -> Member | None:
        return attempt(lambda: self._fit(form, self.basis(form), kernel, evaluations))

    def fit_pieces(
        self, form: Form, pieces: Pieces, kernel: Kernel, evaluations: int
    ) -> Member | None:
        """The pieces are moved to where the fit's own polynomials meet, so that they join."""
        member, given, x = None, pieces, self.views[form.coordinates]
        for sweep in range(3):
            basis = Basis(x, form.tail, pieces, self.dim)
            # Leave-one-out needs every piece to stand without any one of its points.
            if not basis.complete or np.square(basis.span).sum(axis=1).max() > 1 - 1e-8:
                break
            member = self._fit(form, basis, kernel, 0 if sweep else evaluations)
            kernel, trend = member.kernel, member.interpolant.trend
            given, pieces = pieces, replace(pieces, coefficients=trend.reshape(form.pieces, -1))
        if member and _joined(given, pieces, tail_terms(form.tail, x.T[: self.dim])):
            return member
        return None

    def adopt(self, member: Member) -> Member | None:
        """``member``, which was tuned on some of these points, through all of them."""
        return attempt(self._adopt, member)

    def _adopt(self, member: Member) -> Member:
        form, tuned = member.form, member.interpolant
        basis = Basis(self.views[form.coordinates], form.tail, tuned.basis.pieces, self.dim)
        response = tune_response(form.response, basis, tuned.metric, tuned.nugget, self.y)
        fitted = Interpolant(basis, tuned.metric, response.forward(self.y), tuned.nugget)
        return Member(form, member.kernel, response, fitted, self._score(form, response, fitted))

    def _fit(self, form: Form, basis: Basis, kernel: Kernel, evaluations: int) -> Member:
        nugget = kernel.nugget(form.noisy)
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

    def _score(self, form: Form, response: Response | Powers, interpolant: Interpolant) -> float:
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
        tuned += form.pieces - 1
        tuned += UNDECLARED * (not form.noisy and interpolant.noise > MISSES_DATA)
        price = PRICE * tuned * len(self.y) / freedom
        score = float(np.mean(density.T @ self.relevance) - price)
        require_finite("the leave-one-out score", score)
        return score
