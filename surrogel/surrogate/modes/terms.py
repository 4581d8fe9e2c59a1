"""The terms of a mode are a constant, each variable, its square, and some products."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...checks import Array
from ..protocol import Features

# Products are of the variables that matter most, so that their number does not grow with the rest.
PRODUCT_VARIABLES = 7
# One that is among them stays until another matters this many times as much.
HYSTERESIS = 1.5
CONSTANT, LINEAR, SQUARE, PRODUCT = range(4)


@dataclass(frozen=True)
class Terms:
    """These are the terms for ``dim`` variables under the named ``input_transform``.

    A ``group`` of like variables enters in one of two ways. With ``own``, each mode reads one of
    them, as the links of a chain do. Without, all modes read them in rising order.
    ``crossed`` are the variables whose products are among the terms.
    """

    input_transform: str
    dim: int
    group: tuple[int, ...] = ()
    own: tuple[int, ...] = ()
    crossed: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        """This is the number of variables that a mode reads."""
        return self.dim - len(self.group) + 1 if self.own else self.dim

    @cached_property
    def pairs(self) -> np.ndarray:
        """These are the two variables of each product, as (2, products)."""
        places = np.array(np.triu_indices(len(self.crossed), 1))
        return np.array(self.crossed, dtype=int)[places]

    @cached_property
    def kinds(self) -> np.ndarray:
        counts = [1, self.width, self.width, self.pairs.shape[1]]
        return np.repeat([CONSTANT, LINEAR, SQUARE, PRODUCT], counts)

    def with_products(self, importance: Array) -> Self:
        """Return these terms with the products of the most important variables."""
        importance = importance * np.where(np.isin(range(self.width), self.crossed), HYSTERESIS, 1)
        first = np.argsort(-importance, kind="stable")[:PRODUCT_VARIABLES]
        return replace(self, crossed=tuple(np.sort(first).tolist()))

    def __call__(self, features: Features) -> Array:
        """Return (modes, points, terms), with one row for all modes if they read the same."""
        x, group = features[self.input_transform], list(self.group)
        z = np.delete(x, group, axis=1)[None]
        if self.own:
            shared = np.broadcast_to(z, (len(self.own), *z.shape[1:]))
            z = np.concatenate([shared, x.T[list(self.own), :, None]], axis=2)
        elif group:
            z = np.concatenate([z, np.sort(x[None, :, group], axis=2)], axis=2)
        products = z[..., self.pairs[0]] * z[..., self.pairs[1]]
        return np.concatenate([np.ones((*z.shape[:2], 1)), z, z * z - 1, products], axis=2)

    def prior_scales(self, importance: Array) -> Array:
        """Return the prior variance of each term, up to a factor for its kind.

        ``importance`` is each variable's share of the gradient. One that matters little seldom
        bends the response.
        """
        products = importance[:, self.pairs[0]] * importance[:, self.pairs[1]]
        ones = np.ones(importance.shape)
        return np.hstack([16 * ones[:, :1], ones, 0.1 * importance + 0.003, 0.2 * products + 1e-6])
