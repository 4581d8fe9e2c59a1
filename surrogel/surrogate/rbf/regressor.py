"""This module offers the multiquadric RBF as a scikit-learn regressor."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ...checks import Array, choice
from ...errors import InputError
from .ensemble import Ensemble
from .interpolant import TRENDS, trend_size
from .response import RESPONSES

CHUNK = 4096


class MultiquadricRBF(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The surrogate of `analyze`, as a scikit-learn regressor.

    It is η(x) = -Σ pⱼ·√(1 + ‖S(x - xⱼ)‖²) + a polynomial, with S tuned by likelihood. Leave-one-out
    chooses whatever is ``"auto"``. After `fit`, ``form_`` describes the best form, and
    ``loo_residuals_`` holds its leave-one-out errors.

    Parameters
    ----------
    tail
        The polynomial: ``"constant"``, ``"linear"``, ``"squares"`` or ``"quadratic"``.
    response
        The scale on which the values are fitted: ``"plain"``, ``"log"`` or ``"asinh"``.
    smooth
        True allows for noise, and False passes through every point.

    References
    ----------
    Hardy (1971).

    Rippa (1999).

    Examples
    --------
    >>> import numpy as np
    >>> import surrogel as sg
    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> sg.MultiquadricRBF().fit(x, np.sin(x[:, 0])).predict([[1.0]]).round(3)
    array([0.841])
    """

    def __init__(
        self, *, tail: str = "auto", response: str = "auto", smooth: bool | str = "auto"
    ) -> None:
        self.tail = tail
        self.response = response
        self.smooth = smooth

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose the form, tune it and fit it.

        Parameters
        ----------
        X
            At least two points, of shape (points, variables).
        y
            The value at each.

        Returns
        -------
        MultiquadricRBF
            This regressor.
        """
        points, values = validate_data(
            self, X, y, y_numeric=True, dtype=float, ensure_min_samples=2
        )
        tail = choice("tail", self.tail, ("auto", *TRENDS))
        response = choice("response", self.response, ("auto", *RESPONSES))
        if self.smooth not in ("auto", True, False):
            raise InputError(f"smooth must be True, False or 'auto', got {self.smooth!r}.")
        if tail != "auto" and len(points) <= (terms := trend_size(tail, points.shape[1])):
            raise InputError(
                f"tail={tail!r} needs more than {terms} points, but only {len(points)} were given."
            )
        self._centre, spread = points.mean(axis=0), points.std(axis=0)
        self._spread = np.where(spread > 0, spread, 1)
        self._ensemble = Ensemble(
            TRENDS if tail == "auto" else [tail],
            RESPONSES if response == "auto" else [response],
            (False, True) if self.smooth == "auto" else [bool(self.smooth)],
        )
        self._ensemble.fit(self._features(points), values.astype(float), rounds=4)
        self.form_ = str(self._ensemble.members[0].form)
        self.loo_residuals_ = values - self._ensemble.left_out()
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The fitted function at other points.

        Parameters
        ----------
        X
            Points, of shape (points, variables).
        return_std
            Whether to return the standard deviation of the error too.

        Returns
        -------
        numpy.ndarray or tuple
            The values; with ``return_std``, the values and their standard deviations.
        """
        check_is_fitted(self)
        points = validate_data(self, X, reset=False, dtype=float)
        chunks = (points[k : k + CHUNK] for k in range(0, len(points), CHUNK))
        mean, std = np.hstack([self._ensemble.predict(self._features(chunk)) for chunk in chunks])
        return (mean, std) if return_std else mean

    def _features(self, points: Array) -> dict[str, Array]:
        return {"standardised": (points - self._centre) / self._spread}
