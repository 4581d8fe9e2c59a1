"""The hybrid design as a `Learner`: it chooses points for one set of targets after another."""

from dataclasses import replace
from typing import Any

from numpy.random import Generator
from threadpoolctl import threadpool_limits

from ..active.loop import Loop
from ..active.parts import Parts
from ..active.state import Runs
from ..methods.hybrid.summary import calls
from ..results.design import DesignResult
from ..surrogate.failure import explanation, is_numerical
from .hybrid import TargetSearch, last_round
from .outcome import Optimization, Outcome
from .trace import sets_of_targets, traced_result

UNFINISHED = "This is the design so far. Ask for more points."


class DesignLearner:
    """Searches for the problem's own targets, and then for each β that is ``traced``.

    All the searches share one loop and one table of runs.
    """

    def __init__(self, run: Optimization, traced: list[float]) -> None:
        self.run, self._traced = run, traced
        self._targets = sets_of_targets(run.space.problem, traced)
        self._searches = [TargetSearch(run, self._targets[0], run.start, self._after_search)]
        self._turn = 0
        self._calls = [0] * len(self._targets)
        self._runs_at_end = 0

    def first_parts(self) -> Parts[Any]:
        return self._searches[0].global_search(after_round=0)

    def constants(self) -> list[object]:
        run, space, problem = self.run, self.run.space, self.run.account.problem
        of_problem = [problem, problem.joint, problem.model, space.problem, space.joint]
        return [run.account, run.choices, space, *of_problem]

    def _after_search(self, runs: Runs) -> Parts[Any]:
        self._calls[self._turn] += runs.paid - sum(self._calls)
        start = self._searches[self._turn].latest_design
        self._turn += 1
        if self._turn == len(self._targets):
            self._runs_at_end = len(runs)
            return Parts(_nothing, _nothing, _nothing, then=self._after_end)
        if self._turn < len(self._searches):
            return self._searches[self._turn].resumed(runs)
        search = TargetSearch(self.run, self._targets[self._turn], start, self._after_search)
        self._searches.append(search)
        return search.global_search(last_round(runs))

    def _after_end(self, _: Any, finished: bool, runs: Runs, rng: Generator) -> Parts[Any] | None:
        """End the loop, unless runs have been told since. Those may refute a design."""
        if len(runs) == self._runs_at_end:
            return None
        self._turn = 0
        return self._searches[0].resumed(runs)

    def result(self, loop: Loop, seed: int | None) -> DesignResult:
        outcomes = [search.outcome for search in self._searches[: self._turn] if search.outcome]
        runs, added = loop.state.runs, list(self._calls)
        if self._turn < len(self._targets):
            added[self._turn] += runs.paid - sum(added)
            latest = self._unfinished(loop)
            later_targets = self._targets[self._turn + 1 :]
            outcomes += [
                latest,
                *(Outcome.unknown(latest.d, t, latest.stop) for t in later_targets),
            ]
        result = traced_result(self.run, "hybrid", self._traced, outcomes, added, seed)
        if result.runs:
            return result
        return replace(result, runs=calls(self.run.account, runs))  # type: ignore[arg-type]

    def _unfinished(self, loop: Loop) -> Outcome:
        """After a numerical failure the latest design is kept, with every β unknown."""
        search, failure = self._searches[self._turn], loop.failure
        if not failure:
            try:
                with threadpool_limits(1):
                    return search.so_far(UNFINISHED, loop.state.runs, loop.state.rng(2))
            except Exception as error:
                if not is_numerical(error):
                    raise
                failure = error
        return Outcome.unknown(search.latest_design, search.targets, explanation(failure))


def _nothing(*arguments: Any) -> Any:
    """Stand for each part of a loop that has nothing left to learn."""
