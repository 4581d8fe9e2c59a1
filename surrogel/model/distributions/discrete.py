"""A variable with a list of values: numbers, or the labels of a category."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...checks import Array, number, strict_options, suggest
from ...errors import InputError
from ...io.labels import by_label, in_order, is_numbering
from ...phrases import plural
from .base import Distribution, tail_score

MOST_VALUES = 100_000
MOST_LABELS = 500
# Probabilities that were typed to three digits may miss 1 by this much.
ROUNDING = 2e-3


def checked_list(what: str, given: Any, most: int) -> list[Any]:
    """Return ``given`` as a list, which must have from 1 to ``most`` entries."""
    given = in_order(given)
    if isinstance(given, np.ndarray):
        given = given.tolist()
    # A set has no order to match the probabilities by.
    if isinstance(given, str | bytes | Mapping | set) or not isinstance(given, Iterable):
        raise InputError(f"{what} must be a list, but found {given!r:.80}.")
    found = list(islice(given, most + 1))
    if not 0 < len(found) <= most:
        raise InputError(f"{what} must have at least one entry, and at most the limit of {most:,}.")
    return found


def checked_probabilities(what: str, given: Any, count: int) -> Array:
    """Return ``count`` probabilities that sum to 1. They are equal if none are given."""
    if given is None:
        return np.full(count, 1 / count)
    found = np.array([number(f"Each of {what}", p) for p in checked_list(what, given, MOST_VALUES)])
    if len(found) != count:
        raise InputError(
            f"{what} must have {plural(count, 'entry', 'entries')}, one for each alternative, but "
            f"have {len(found)}."
        )
    if found.min() < 0:
        raise InputError(f"{what} cannot be negative, but one is {found.min():g}.")
    if abs(found.sum() - 1) > ROUNDING:
        raise InputError(f"{what} must sum to 1, but sum to {found.sum():g}.")
    return np.asarray(found / found.sum())


def _paired(values: Any, probabilities: Any) -> tuple[list[Any], Array]:
    """Return the values and their probabilities, matched by label where there are labels."""
    what = "Discrete's probabilities"
    if isinstance(values, Mapping) and probabilities is None:
        values, probabilities = list(values), list(values.values())
    values = checked_list("Discrete's values", values, MOST_VALUES)
    named = by_label(what, probabilities)
    if isinstance(named, Mapping) and (named is probabilities or not is_numbering(named)):
        if set(named) != set(values):
            raise InputError(
                f"{what} are labelled {list(named)!r:.200}, which does not match its values. Label "
                "each probability with its value, or give a plain list."
            )
        probabilities = [named[value] for value in values]
    return values, checked_probabilities(what, probabilities, len(values))


class Discrete(Distribution):
    """A variable that takes one of ``values``.

    `pdf` gives the probability of a value, and `to_standard` the middle of its range of scores.

    Parameters
    ----------
    values
        Numbers, or labels such as the names of records, among which no order is assumed. The model
        gets a label as text, and an integer if all the values are integers.
    probabilities
        They sum to 1, and are equal by default. ``values`` may instead map each value to its
        probability.
    nominal, unit, note
        As for `Distribution`. Labels have no nominal value.

    Examples
    --------
    >>> import surrogel as sg
    >>> round(sg.Discrete([1, 1.3, 1.8], [0.7, 0.25, 0.05]).mean, 3)
    1.115
    >>> sg.Discrete(["snow", "wind"], [0.9, 0.1]).from_standard([0, 2]).tolist()
    ['snow', 'wind']
    """

    _exact = True

    @strict_options
    def __init__(
        self,
        values: Iterable[Any],
        probabilities: Iterable[float] | None = None,
        *,
        nominal: float | None = None,
        unit: str = "",
        note: str = "",
    ) -> None:
        given, shares = _paired(values, probabilities)
        self.labelled = all(isinstance(value, str) for value in given)
        given = _labels(given, nominal) if self.labelled else _numbers(given)
        totals: dict[Any, float] = {}
        for value, probability in sorted(zip(given, shares.tolist(), strict=True)):
            totals[value] = totals.get(value, 0) + probability
        # Rare labels go to the tail of standard space, where their range of scores is wide.
        order = sorted(totals, key=lambda v: -totals[v]) if self.labelled else list(totals)
        self.values = tuple(value for value in order if totals[value])
        self.probabilities = tuple(totals[value] for value in self.values)
        self._values = np.array(self.values)
        self._probabilities = np.array(self.probabilities)
        below = np.cumsum(self._probabilities)
        above = np.cumsum(self._probabilities[::-1])[::-1]
        self._edges = tail_score(below[:-1], above[1:])
        self._middles = tail_score(below - self._probabilities / 2, above - self._probabilities / 2)
        self._describe(nominal, unit, note)

    def __repr__(self) -> str:
        if len(set(self.probabilities)) == 1:
            return f"Discrete({list(self.values)!r})"
        probabilities = ", ".join(f"{probability:.12g}" for probability in self.probabilities)
        return f"Discrete({list(self.values)!r}, [{probabilities}])"

    @cached_property
    def coded(self) -> "Discrete":
        """The same distribution over numbers: each label becomes its index in ``values``."""
        return Discrete(range(len(self.values)), self.probabilities) if self.labelled else self

    def code(self, values: Any) -> Array:
        """Turn values into the numbers of `coded`.

        Parameters
        ----------
        values
            Labels, or numbers, which stay as they are.

        Returns
        -------
        numpy.ndarray
            Floats; NaN for an unknown label.
        """
        if not self.labelled:
            return np.asarray(values, dtype=float)
        indices = {label: k for k, label in enumerate(self.values)}
        found = [indices.get(label, np.nan) for label in np.ravel(values).tolist()]
        return np.reshape(found, np.shape(values)).astype(float)

    def decode(self, codes: Array) -> np.ndarray:
        """Turn the numbers of `coded` into values.

        Parameters
        ----------
        codes
            An array, as from `code`.

        Returns
        -------
        numpy.ndarray
            Labels, integers or floats, as the model gets them.
        """
        if self.labelled:
            return np.asarray(self._values[np.rint(codes).astype(int)])
        whole = self._values.dtype.kind == "i" and not np.any(codes % 1)
        return codes.astype(np.int64) if whole else codes

    def level(self, u: ArrayLike) -> np.ndarray:
        """Find which value each normal score gives.

        Parameters
        ----------
        u
            Normal scores.

        Returns
        -------
        numpy.ndarray
            Indices into ``values``.
        """
        return np.asarray(np.searchsorted(self._edges, u))

    def _range(self, level: int) -> tuple[float, float]:
        """Return the range of normal scores that give the value with the index ``level``."""
        edges = np.concatenate([[-np.inf], self._edges, [np.inf]])
        return float(edges[level]), float(edges[level + 1])

    @cached_property
    def mean(self) -> float:
        """The expected value; NaN for labels."""
        return math.nan if self.labelled else float(self._probabilities @ self._values)

    @cached_property
    def std(self) -> float:
        """The standard deviation; NaN for labels."""
        if self.labelled:
            return math.nan
        return math.sqrt(self._probabilities @ (self._values - self.mean) ** 2)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The first and the last of ``values``."""
        return self.values[0], self.values[-1]

    @cached_property
    def mode(self) -> Any:
        """The most probable value."""
        return self.values[int(self._probabilities.argmax())]

    @property
    def _width(self) -> float:
        return float(np.diff(self.coded._values).min()) if len(self.values) > 1 else 1.0

    def _nearest(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the index of the value nearest to each ``x``, and whether ``x`` equals it."""
        codes = self.code(x)
        known = self.coded._values
        indices = np.asarray(np.searchsorted((known[1:] + known[:-1]) / 2, codes))
        return indices, np.abs(known[indices] - codes) <= 1e-12 * np.abs(codes)

    def logpdf(self, x: ArrayLike) -> Array:
        indices, exact = self._nearest(x)
        return np.where(exact, np.log(self._probabilities[indices]), -np.inf)

    def cdf(self, x: ArrayLike) -> Array:
        totals = np.minimum(np.append(0, np.cumsum(self._probabilities)), 1)
        return np.asarray(totals[np.searchsorted(self.coded._values, self.code(x), side="right")])

    def ppf(self, probability: ArrayLike) -> Any:
        return self.from_standard(special.ndtri(probability) - 1e-12)

    def from_standard(self, u: ArrayLike) -> Any:
        found = np.asarray(self._values[self.level(u)])
        return found if self.labelled else found.astype(float)

    def to_standard(self, x: ArrayLike) -> Array:
        indices, exact = self._nearest(x)
        if self.labelled and not exact.all():
            label = np.ravel(x)[exact.ravel().argmin()].item()
            raise InputError(f"There is no label {label!r}. {suggest(label, self.values)}")
        return np.asarray(self._middles[indices])


def _numbers(given: list[Any]) -> list[Any]:
    """Return the values as integers if they all are, and otherwise as floats."""
    for value in given:
        if not isinstance(value, numbers.Real):
            raise InputError(
                "Discrete's values must be all numbers or all labels (text), but include "
                f"{value!r:.60}. To choose among other objects, give each a label and look it up "
                "in the model."
            )
    if all(isinstance(value, numbers.Integral) and abs(int(value)) < 2**53 for value in given):
        return [int(value) for value in given]
    return [number("Each of Discrete's values", value) for value in given]


def _labels(given: list[str], nominal: float | None) -> list[str]:
    if nominal is not None:
        raise InputError("A variable with labels has no nominal value. Leave out nominal.")
    if len(given) > MOST_LABELS:
        raise InputError(f"Discrete has more than the limit of {MOST_LABELS} labels.")
    for label, times in Counter(given).items():
        if times > 1:
            raise InputError(
                f"Discrete has the label {label!r} {times} times. Give each label once."
            )
        if not label.strip() or not label.replace("\u200c", "").isprintable():
            raise InputError(f"A label must be visible text on one line, but one is {label!r}.")
    return [str(label) for label in given]
