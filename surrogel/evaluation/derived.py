"""Problems that are derived from the user's, and whose runs are those of a larger analysis."""

from typing import Any

from ..model.problem import Problem
from .evaluator import Evaluator


class DerivedProblem(Problem):
    """A problem such as one value of a curve. It brings its own evaluator to a method."""

    def evaluator(self, max_calls: int | None) -> Evaluator:
        raise NotImplementedError


def evaluator_for(problem: Problem, *, max_calls: int | None, **options: Any) -> Evaluator:
    """Return the evaluator through which a method is to run this problem."""
    if isinstance(problem, DerivedProblem):
        return problem.evaluator(max_calls)
    return Evaluator(problem, max_calls=max_calls, **options)
