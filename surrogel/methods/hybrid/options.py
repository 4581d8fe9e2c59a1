"""The options that `analyze` and `ActiveLearner` share, checked before any call is paid."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...active.choices import Choices
from ...checks import count, number
from ...errors import InputError
from ...evaluation.fingerprint import margin_mark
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
            raise InputError(f"max_calls={budget} leaves no room for a fit beside verify={verify}.")
        taken = len(set(problem.model.read) & set(problem.joint.names)) or 1
        return cls(tolerance, verify, budget, Choices.read(taken, *chosen))

    def key(self, problem: Problem, rng: np.random.Generator, *more: object) -> str:
        """How a journal knows this analysis again."""
        own = self.tolerance, self.verify, self.max_calls, self.choices.key, *more
        own += margin_mark(problem.model)
        return repr(("hybrid", problem.joint, own, rng.bit_generator.state))
