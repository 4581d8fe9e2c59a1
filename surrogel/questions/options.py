"""The options of `analyze`, as the questions take them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..checks import P, choice
from ..errors import InputError
from ..evaluation.stream import stream_workers
from ..methods.entry import R, entry
from ..methods.hybrid import analyze
from ..methods.hybrid.options import Options
from ..model.problem import Problem, check_problem

_, *OPTIONS = inspect.signature(analyze).parameters.values()


def with_options(question: Callable[P, R]) -> Callable[P, R]:
    """Spells ``**options`` out in the signature, for `help` and for the check of the keywords."""
    signature = inspect.signature(question)
    *own, _ = signature.parameters.values()
    question.__signature__ = signature.replace(parameters=[*own, *OPTIONS])  # type: ignore[attr-defined]
    return entry(question)


class Asked:
    """Each option is an attribute."""

    def __init__(self, problem: Problem, given: Mapping[str, Any]) -> None:
        check_problem(problem)
        self._all = {option.name: option.default for option in OPTIONS} | dict(given)
        if choice("preset", self.preset, ("default", "paper")) == "paper":
            raise InputError('preset="paper" gives one Pf, by analyze. It has no other question.')
        self._all["workers"] = stream_workers(self.asynchronous, self.workers, self.executor)

    def __getattr__(self, name: str) -> Any:
        return self._all[name]

    def options(self, problem: Problem) -> Options:
        chosen = self.surrogate, self.learning, self.optimizer
        return Options.read(problem, self.tolerance, self.verify, self.max_calls, *chosen)
