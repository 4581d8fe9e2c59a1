"""The options of the hybrid method, which are checked before any run is made."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...active.choices import Choices
from ...checks import count, number
from ...errors import InputError
from ...evaluation.fingerprint import margin_mark
from ...evaluation.stream import ASYNCHRONOUS
from ...model.problem import Problem

TOLERANCE = 0.05
# Fewer true samples than this give no error bar worth having.
FEWEST_SAMPLES = 30


@dataclass(frozen=True)
class Options:
    tolerance: float
    verify: int
    max_calls: int
    choices: Choices

    @classmethod
    def read(
        cls, problem: Problem, tolerance: Any, verify: Any, max_calls: Any, *chosen: Any
    ) -> Self:
        dim = problem.joint.dim
        tolerance = number("tolerance", tolerance, above=0, below=1)
        verify = count("verify", verify, least=FEWEST_SAMPLES if verify else 0)
        budget = 500 + 5 * dim + verify if max_calls is None else count("max_calls", max_calls)
        if verify and budget < verify + dim + 2:
            raise InputError(
                f"max_calls={budget} is too low, because verify={verify} takes {verify} of those "
                "runs and too few are left to fit the surrogate. Raise max_calls, or lower verify."
            )
        taken = len(set(problem.model.read) & set(problem.joint.names)) or 1
        return cls(tolerance, verify, budget, Choices.read(taken, *chosen))

    @classmethod
    def of(cls, problem: Problem, given: Mapping[str, Any]) -> Self:
        """Read them from a mapping of arguments, under the names that `analyze` has for them."""
        names = "tolerance", "verify", "max_calls", "surrogate", "learning", "optimizer"
        return cls.read(problem, *(given[name] for name in names))

    def key(
        self, problem: Problem, rng: np.random.Generator, *more: object, asynchronous: bool = False
    ) -> str:
        """Return the text by which a journal knows this analysis again. It is stored."""
        own = self.tolerance, self.verify, self.max_calls, self.choices.key, *more
        if asynchronous:
            own += ASYNCHRONOUS
        own += margin_mark(problem.model)
        return repr(("hybrid", problem.joint, own, rng.bit_generator.state))
