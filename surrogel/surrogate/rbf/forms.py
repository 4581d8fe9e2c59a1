"""A form is one choice of coordinates, trend and response transform. Leave-one-out scores it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...checks import Array
from ...phrases import plural
from ..failure import attempt, require_finite
from ..protocol import TRANSFORM_WORDS, ColumnBlocks, Features, first_features
from .interpolant import BILINEAR, Basis, Interpolant, trend_size, trend_terms
from .pieces import Pieces
from .powers import Powers
from .response import Response
from .tuning import Kernel, gradient_operator, tune_kernel, tune_response, with_ridges

# A score loses this much for each parameter that is tuned on the very points that it is scored on.
PENALTY = 2.0
# With very long scales the jitter smooths too. A form that misses the data by this share of the
# response, although it is not meant to smooth, is penalised as for so many parameters.
UNDECLARED_NOISE = 2e-3
UNDECLARED_NOISE_PARAMETERS = 4
# A trend needs this many points beyond its terms before leave-one-out can judge it.
SPARE_POINTS = 3
# A piece must still govern at this share of its points once it is fitted to them.
KEPT_SHARE = 0.3

TREND_WORDS = {
    "constant": "a constant trend",
    "linear": "a linear trend",
    "squares": "a quadratic trend without cross terms",
    "quadratic": "a quadratic trend",
}
RESPONSE_WORDS = {
    "plain": "",
    "log": "The fit is made on a logarithmic scale.",
    "asinh": "The fit is made on a scale that compresses extreme values (asinh).",
    "power": "Each output is fitted as it is, as its logarithm or as its reciprocal.",
}


@dataclass(frozen=True)
class Form:
    """A form names its input transform, its polynomial trend and its response transform.

    A ``noisy`` form smooths the data. ``ridges`` counts the kernel's free directions, and
    ``pieces`` the polynomials of a trend with kinks.
    """

    coordinates: str
    trend: str = "constant"
    response: str = "plain"
    noisy: bool = False
    ridges: int = 0
    pieces: int = 1

    def __str__(self) -> str:
        # This text is `MultiquadricRBF.form_`, and so enters the fingerprints of models.
        trend = f"{self.trend} tail"
        if self.pieces > 1:
            trend += f" in {self.pieces} pieces"
        parts = [f"{self.coordinates} coordinates", trend, f"{self.response} response"]
        if self.ridges:
            parts.append(plural(self.ridges, "free ridge"))
        if self.noisy:
            parts.append("smoothed")
        return ", ".join(parts)

    def description(self, fitted_to: str) -> str:
        """Return the form in sentences for people. ``fitted_to`` names what it predicts."""
        is_bilinear = self.trend.startswith(BILINEAR)
        trend = TREND_WORDS["linear" if is_bilinear else self.trend]
        sentences = [f"A radial-basis surrogate with {trend}, fitted to {fitted_to}."]
        if is_bilinear:
            sentences.append("The trend's gradient changes along the curve or the service life.")
        if self.pieces > 1:
            sentences.append(f"The trend has {self.pieces} pieces, which meet at kinks.")
        sentences += [TRANSFORM_WORDS.get(self.coordinates, ""), RESPONSE_WORDS[self.response]]
        if self.ridges:
            directions = plural(self.ridges, "direction")
            sentences.append(
                f"The surrogate can vary faster along {directions} found from the runs."
            )
        if self.noisy:
            sentences.append("The results of the runs are smoothed, as for a noisy model.")
        return " ".join(filter(None, sentences))


@dataclass(frozen=True)
class Member:
    """A member is one fitted form. Its interpolant works on the transformed response."""

    form: Form
    kernel: Kernel
    response: Response | Powers
    interpolant: Interpolant
    score: float


def _pieces_meet(given: Pieces, fitted: Pieces, terms: Array) -> bool:
    """Pieces that never meet fit a jump exactly, and would put it anywhere with full confidence."""
    before, after = given.governing(terms), fitted.governing(terms)
    kept = [(after[before == piece] == piece).mean() for piece in np.unique(before)]
    return bool(min(kept) >= KEPT_SHARE)


class FormFitter:
    """This fits and scores forms on one set of points. ``y`` is a response, or a column for each.

    `fit` and `refit` return None for a form that fails numerically.
    """

    def __init__(
        self, features: Features, y: Array, relevance: Array, blocks: ColumnBlocks = ()
    ) -> None:
        self.features, self.y, self.relevance = features, y, relevance
        self.dim = first_features(features).shape[1] - sum(blocks)
        self._bases: dict[tuple[str, str], Basis] = {}
        self._gradient_operators: dict[str, Array] = {}
        self._levels = len(np.unique(y))

    def _direction(self, form: Form, y: Array) -> Array:
        """Return the unit gradient of the least-squares plane through the (first) response."""
        input_transform = form.coordinates
        if input_transform not in self._gradient_operators:
            self._gradient_operators[input_transform] = gradient_operator(
                self.features[input_transform][:, : self.dim]
            )
        gradient = self._gradient_operators[input_transform] @ (y if y.ndim == 1 else y[:, 0])
        return gradient / (math.sqrt(gradient @ gradient) + 1e-300)

    def _basis(self, form: Form) -> Basis:
        key = form.coordinates, form.trend
        if key not in self._bases:
            self._bases[key] = Basis(self.features[form.coordinates], form.trend, dim=self.dim)
        return self._bases[key]

    def admits(self, form: Form) -> bool:
        """Return whether the points are enough to fit this form and to judge it."""
        spare = len(self.y) - trend_size(form.trend, self.dim)
        if form.response != "plain" and (spare <= SPARE_POINTS or self._levels < 4):
            return False
        if form.noisy and spare < 3 * SPARE_POINTS:
            return False
        if form.ridges >= self.dim or (form.ridges and spare < (1 + form.ridges) * self.dim + 6):
            return False
        if form.trend == "quadratic" and self.dim == 1:  # It would repeat "squares".
            return False
        if form.trend == "constant":
            return True
        if spare < SPARE_POINTS:
            return False
        basis = attempt(self._basis, form)
        return basis is not None and basis.full_rank

    def fit(self, form: Form, kernel: Kernel, steps: int = 0) -> Member | None:
        """Fit a form, after so many ``steps`` of tuning from ``kernel``."""
        return attempt(lambda: self._fit(form, self._basis(form), kernel, steps))

    def fit_pieces(self, form: Form, pieces: Pieces, kernel: Kernel, steps: int) -> Member | None:
        """Fit a trend in pieces, and move its kinks to where the fit's own polynomials meet."""
        x = self.features[form.coordinates]
        member, given = None, pieces
        for steps_now in (steps, 0, 0):
            basis = Basis(x, form.trend, pieces, self.dim)
            # Leave-one-out needs every piece to stand without any one of its points.
            leverages = np.square(basis.span).sum(axis=1)
            if not basis.full_rank or leverages.max() > 1 - 1e-8:
                break
            member = self._fit(form, basis, kernel, steps_now)
            kernel = member.kernel
            coefficients = member.interpolant.trend_coefficients.reshape(form.pieces, -1)
            given, pieces = pieces, replace(pieces, coefficients=coefficients)
        if member and _pieces_meet(given, pieces, trend_terms(form.trend, x.T[: self.dim])):
            return member
        return None

    def refit(self, member: Member) -> Member | None:
        """Fit a member that was tuned on some of these points to all of them."""
        return attempt(self._refit, member)

    def _refit(self, member: Member) -> Member:
        form, tuned = member.form, member.interpolant
        basis = Basis(self.features[form.coordinates], form.trend, tuned.basis.pieces, self.dim)
        response = tune_response(form.response, basis, tuned.metric, tuned.nugget, self.y)
        fitted = Interpolant(basis, tuned.metric, response.forward(self.y), tuned.nugget)
        return Member(form, member.kernel, response, fitted, self._score(form, response, fitted))

    def _fit(self, form: Form, basis: Basis, kernel: Kernel, steps: int) -> Member:
        nugget = kernel.nugget(form.noisy)
        direction = self._direction(form, self.y)
        response = tune_response(form.response, basis, kernel.metric(direction), nugget, self.y)
        y = response.forward(self.y)
        if form.response != "plain":
            direction = self._direction(form, y)
        kernel = with_ridges(kernel, form.ridges, basis, direction, y)
        if steps and basis.freedom > 1:
            kernel = tune_kernel(basis, direction, y, kernel, form.noisy, steps)
        interpolant = Interpolant(basis, kernel.metric(direction), y, kernel.nugget(form.noisy))
        return Member(form, kernel, response, interpolant, self._score(form, response, interpolant))

    def _score(self, form: Form, response: Response | Powers, interpolant: Interpolant) -> float:
        """Return the leave-one-out log density under Student's t, less a penalty for tuning."""
        errors, variances = interpolant.leave_one_out()
        freedom = max(interpolant.basis.freedom - 1, 1)
        nu = min(freedom, 6)
        constant = special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2) - math.log(nu) / 2
        log_density = constant - np.log(variances) / 2
        log_density -= (nu + 1) / 2 * np.log1p(errors**2 / variances / nu)
        log_density += response.log_derivative(self.y)
        # With few spare points all the terms repeat the same evidence, so the penalty is larger.
        penalty = PENALTY * self._parameters(form, interpolant) * len(self.y) / freedom
        score = float(np.mean(log_density.T @ self.relevance) - penalty)
        require_finite("the leave-one-out score", score)
        return score

    def _parameters(self, form: Form, interpolant: Interpolant) -> float:
        """Return the effective number of parameters that the form has tuned."""
        count = 0.5 + form.ridges * self.dim / 2 + (form.pieces - 1)
        if form.response != "plain":
            count += 1
        if form.noisy:
            count += 1
        elif interpolant.noise > UNDECLARED_NOISE:
            count += UNDECLARED_NOISE_PARAMETERS
        return float(count)
