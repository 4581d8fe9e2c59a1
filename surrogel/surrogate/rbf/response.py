"""A response transform is an increasing function that keeps the zero and the derivative there."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...checks import Array

RESPONSES = ("plain", "log", "asinh")
# The strength of a transform is the log of the ratio of its derivatives across the data.
STRENGTH_BOUNDS = {"log": (-7.0, 7.0), "asinh": (0.0, 9.0)}


@dataclass(frozen=True)
class Response:
    """log(1 + a·y)/a makes "limit minus a product of powers" linear; asinh(a·y)/a damps poles."""

    kind: str = "plain"
    a: ArrayLike = 0.0

    @classmethod
    def of_strength(cls, kind: str, strength: ArrayLike, y: Array) -> "Response":
        """Return the transform with that ``strength`` across ``y``: one value, or a column."""
        low, high = min(y.min(), 0), max(y.max(), 0)
        ratio = np.exp(np.add(strength, 1e-9))
        if kind == "log":
            return cls(kind, (ratio - 1) / (high - low * ratio))
        return cls(kind, np.sqrt(ratio**2 - 1) / max(high, -low))

    def forward(self, y: Array) -> Array:
        if self.kind == "plain":
            return y
        ay = np.multiply(self.a, y)
        scaled = np.log1p(np.maximum(ay, 1e-9 - 1)) if self.kind == "log" else np.arcsinh(ay)
        return np.asarray(np.divide(scaled, self.a))

    def inverse(self, transformed: Array) -> Array:
        if self.kind == "plain":
            return transformed
        scaled = np.clip(np.multiply(self.a, transformed), -100, 100)
        ay = np.expm1(scaled) if self.kind == "log" else np.sinh(scaled)
        return np.asarray(np.divide(ay, self.a))

    def log_derivative(self, y: Array) -> Array:
        ay = np.multiply(self.a, y)
        if self.kind == "log":
            return np.asarray(-np.log1p(np.maximum(ay, 1e-9 - 1)))
        return np.asarray(-np.log1p(ay**2) / 2)
