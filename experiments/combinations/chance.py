"""Seeded random choices, as plain Python values that read well in a study file."""

import random
from collections.abc import Sequence
from typing import Any


def rounded(number: float, digits: int = 3) -> float:
    return float(f"{number:.{digits}g}")


class Chance(random.Random):
    def happens(self, probability: float) -> bool:
        return self.random() < probability

    def between(self, lower: float, upper: float) -> float:
        return rounded(self.uniform(lower, upper))

    def some(self, items: Sequence[Any], most: int) -> list[Any]:
        """At least one of the items, and at most so many."""
        return self.sample(items, self.randint(1, min(most, len(items))))
