"""A variable whose law depends on other variables."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats
from scipy.stats import qmc

from ...checks import Array, strict_options
from ...errors import InputError
from ..distributions.base import Described, Distribution, continuous
from ..distributions.discrete import Discrete
from ..distributions.families import ROOT_TWO_PI
from ..distributions.specification import on_arrays
from ..distributions.sweep import Sweep
from ..distributions.tails import LARGEST, ORDINARY
from ..functions.arguments import match_arguments

# So few points are worked one by one, and so many of an array again that way to compare.
FEW = 3
# The sample that the marginal law is fitted to, and how much wider than the true one it is drawn.
SAMPLES, WIDER = 4096, 1.6
SCORES = np.arange(-4.5, 4.6, 0.5)


class Conditional(Described):
    """A distribution that depends on the values of other variables or of constants.

    Parameters
    ----------
    function
        It gets the variables and constants that it names, and returns a continuous distribution.
        It is run on arrays if that gives the same, which is far quicker: use numpy's functions,
        and no ``if`` on a continuous variable. A function of constants alone may also return a
        number, which is then a constant. The result follows the constants wherever they change,
        as along a curve or a life.
    nominal, unit, note
        As for `Distribution`.

    References
    ----------
    Rosenblatt (1952).

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.Conditional(lambda Hs: sg.LogNormal(median=5 + Hs, dispersion=0.15))
    Conditional(given Hs)
    """

    @strict_options
    def __init__(
        self,
        function: Callable[..., Any],
        *,
        nominal: float | None = None,
        unit: str = "",
        note: str = "",
    ) -> None:
        if not callable(function):
            raise InputError(f"Conditional needs a function that returns a law, got {function!r}.")
        self.function = function
        self._needs = match_arguments(function, [], "Conditional's function")[1]
        self._describe(nominal, unit, note)

    def __repr__(self) -> str:
        text = getattr(self.function, "_text", f"given {', '.join(self._needs) or 'the others'}")
        return f"Conditional({text})"


class _ManyOfScipy(Distribution):
    """A frozen law whose parameters are arrays."""

    _exact = True

    def __init__(self, frozen: Any) -> None:
        self._frozen, self.support = frozen, frozen.support()

    def _from_standard(self, u: Array) -> Any:
        tail = special.ndtr(-np.minimum(np.abs(u), 8))
        return np.where(u < 0, self._frozen.ppf(tail), self._frozen.isf(tail))


class Marginal(Distribution):
    """Johnson's curve, x = a + b·sinh(c·u + d), of the variable or else of its logarithm.

    It is near the marginal law, and only gives the variable a normal score: the joint law is exact
    whatever it is.
    """

    _exact = True

    def __init__(self, x: Array, weights: Array, positive: bool) -> None:
        self._positive, self.support = positive, (0.0 if positive else -math.inf, math.inf)
        self.mean = float(weights @ x)
        self.std = math.sqrt(weights @ np.square(x - self.mean))
        order = np.argsort(y := np.log(np.maximum(x, 1e-300)) if positive else x)
        totals = np.cumsum(weights[order]) - weights[order] / 2
        y = np.interp(special.ndtr(SCORES), totals, y[order])
        middle, slopes = y[len(y) // 2], np.gradient(y)
        slopes = (slopes + np.median(slopes) / 4 + 1e-9 * np.ptp(y)) * np.exp(SCORES**2 / 8)
        fits = [
            self._fitted((c, d), y - middle, slopes) for c, d in ((0.1, 0), (0.3, 2), (0.3, -2))
        ]
        _, a, self._b, self._c, self._d = min(fits)
        self._a = a + middle

    @staticmethod
    def _fitted(start: Sequence[float], y: Array, slopes: Array) -> tuple[float, ...]:
        def line(shape: Array) -> tuple[Array, Array]:
            terms = np.column_stack([SCORES**0, np.sinh(shape[0] * SCORES + shape[1])])
            found = np.linalg.lstsq(terms / slopes[:, None], y / slopes, rcond=None)[0]
            return found, (terms @ found - y) / slopes

        best = optimize.least_squares(lambda s: line(s)[1], start, bounds=([0.01, -4], [2, 4]))
        return best.cost, *line(best.x)[0], *best.x

    def __repr__(self) -> str:
        return f"Marginal(mean={self.mean:.9g}, std={self.std:.9g})"

    def _from_standard(self, u: Array) -> Any:
        y = self._a + self._b * np.sinh(self._c * u + self._d)
        return np.exp(np.maximum(y, -700)) if self._positive else y

    def _to_standard(self, x: Array) -> Any:
        y = np.log(x) if self._positive else x
        return (np.arcsinh((y - self._a) / self._b) - self._d) / self._c

    def logpdf(self, x: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            u = self.to_standard(x)
            slope = np.log(self._b * self._c * np.cosh(self._c * u + self._d))
            normal = -(u**2) / 2 - math.log(ROOT_TWO_PI)
            total = normal - slope - (np.log(x) if self._positive else 0)
        return np.where(np.isnan(total), -np.inf, total)


def _parent_values(law: Distribution, z: Array) -> np.ndarray:
    """A parent at these scores, in the form in which a model would get it."""
    if isinstance(law, Discrete):
        return law.decode(law.coded.from_standard(z))
    values = law.from_standard(z)
    return law.decode(values) if isinstance(law, Sweep) else values


class Conditioned:
    """The variable ``name`` in a joint law, as a `Given`.

    ``parents`` maps the function's keywords to their laws, and ``fixed`` those of constants to
    their values. ``scores`` turns ``dim`` independent normal scores into the parents'.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        parents: Mapping[str, Distribution],
        fixed: Mapping[str, Any],
        scores: Callable[[Array], Array],
        dim: int,
    ) -> None:
        self._name, self._function, self._parents, self._fixed = name, function, parents, fixed
        self._together = False
        u = WIDER * special.ndtri(qmc.Sobol(dim + 1, rng=0).random(SAMPLES).clip(1e-12, None))
        # In many dimensions a wider sample has weights that are too uneven, so it is not used.
        u /= WIDER if dim > 4 else 1
        weights = special.softmax(np.square(u).sum(axis=1) * (WIDER**-2 - 1) / 2 * (dim <= 4))
        z = scores(u[:, 1:])
        self._together = self._agrees(z[np.argsort(-weights)[[0, 9, 99, 999, 2000]]])
        x, lowest = self._each(z, lambda law, u: (law.from_standard(u), law.support[0]), u[:, 0])
        self.marginal = Marginal(x, weights, positive=bool(lowest.min() >= 0))

    def _values(self, parents: Array) -> dict[str, np.ndarray]:
        return {
            keyword: _parent_values(law, z)
            for (keyword, law), z in zip(self._parents.items(), parents.T, strict=True)
        }

    def _agrees(self, parents: Array) -> bool:
        """Whether the function gives the same laws on arrays as point by point."""

        def quantiles(law: Distribution, u: Array) -> tuple[Any, Any]:
            return law.from_standard(u - 1), law.from_standard(u + 2)

        alone = self._each(parents, quantiles, u := np.zeros(len(parents)))
        self._together = True
        return np.allclose(self._each(parents, quantiles, u), alone, 1e-9, 1e-9 * np.ptp(alone))

    def _groups(self, values: Mapping[str, np.ndarray], together: bool) -> Iterator[np.ndarray]:
        """The rows that share their discrete parents and constants, or all their parents."""
        laws = self._parents.items()
        keys = [key for key, law in laws if not together or isinstance(law, Discrete | Sweep)]
        codes = [np.unique(values[key], return_inverse=True)[1] for key in keys]
        if not codes:
            yield np.arange(len(next(iter(values.values()))))
            return
        order = np.lexsort(codes)
        yield from np.split(order, 1 + np.flatnonzero(np.diff(np.array(codes)[:, order]).any(0)))

    def _law(self, values: Mapping[str, np.ndarray], rows: np.ndarray, together: bool) -> Any:
        given = {
            key: values[key][rows]
            if together and not isinstance(law, Discrete | Sweep)
            else values[key][rows[0]].item()
            for key, law in self._parents.items()
        }
        if not together:
            return continuous("Conditional", self._function(**given, **self._fixed))
        with on_arrays():
            law = self._function(**given, **self._fixed)
        if isinstance(getattr(law, "dist", None), stats.rv_continuous):
            return _ManyOfScipy(law)
        return continuous("Conditional", law)._many()

    def _each(
        self, parents: Array, ask: Callable[[Distribution, Array], tuple[Any, Any]], at: Array
    ) -> Array:
        """The two things that ``ask`` gets from each point's law, (2, points).

        Far out, where the function gives no law, it is that of a point further in.
        """
        values, found = self._values(parents), np.full((2, len(at)), np.nan)
        cause: Exception | None = None
        for together in (True, False) if self._together and len(at) > FEW else (False,):
            cause = None
            for rows in self._groups(values, together):
                try:
                    with np.errstate(all="ignore"):
                        law = self._law(values, rows, together)
                        found[0, rows], found[1, rows] = ask(law, at[rows])
                except Exception as error:
                    cause = error
            if cause is None:
                break
        if not (lacking := np.isnan(found[0]) & ~np.isnan(at)).any():
            return found
        if (sizes := np.where(lacking, np.linalg.norm(parents, axis=1), np.inf)).min() < ORDINARY:
            raise self._undefined(values, int(sizes.argmin()))
        found[:, lacking] = self._each(0.9 * parents[lacking], ask, at[lacking])
        return found

    def _undefined(self, values: Mapping[str, np.ndarray], row: int) -> InputError:
        point = ", ".join(f"{key} = {column[row].item()!r}" for key, column in values.items())
        try:
            reason = f"it returned {self._law(values, np.array([row]), False)!r}."
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else f"it raised {error!r}."
        return InputError(f"Variable {self._name!r} has no law at {point}: {reason}")

    def forward(self, parents: Array, u: Array) -> Array:
        x = self._each(parents, lambda law, u: (law.from_standard(u), 0), u)[0]
        return self.marginal.to_standard(np.clip(x, -LARGEST, LARGEST))

    def backward(self, parents: Array, z: Array) -> tuple[Array, Array]:
        x = self.marginal.from_standard(z)
        u, density = self._each(parents, lambda law, x: (law.to_standard(x), law.logpdf(x)), x)
        return u, np.where(np.isnan(density), -np.inf, density) - self.marginal.logpdf(x)
