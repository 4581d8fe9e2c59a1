"""`ActiveLearner`: the loop, with the runs made by the user."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...active.state import PENDING, QUEUED, State
from ...checks import Array, Seed, choice, count, generator, strict_options
from ...errors import InputError, warn_caller
from ...evaluation.by_hand import FAILED, ByHand, Ledger, Told, told_rows
from ...evaluation.evaluator import JournalPath
from ...evaluation.fingerprint import dependencies_of, digest
from ...evaluation.journal import Journal
from ...evaluation.journal.identity import bind_unchecked
from ...evaluation.journal.runs import journal_runs
from ...evaluation.journal.store import row_bytes
from ...evaluation.margins.solved import RunOutputs, Solved
from ...evaluation.validity.suspects import UNCHECKED, find_suspects, left_out_warning
from ...model.joint.correlation import Correlation
from ...model.problem import Problem
from ...results.call import typed_call
from ...results.hybrid import HybridResult
from ...results.target import read_target
from .options import TOLERANCE, Options
from .question import FailureProbability

MOST_AT_ONCE = 1000


class ActiveLearner:
    """`analyze` for those who run the model themselves: ask for points, and tell their margins.

    Parameters
    ----------
    variables, correlation
        As for `Problem`. A `Problem` may stand for both; its model is not run, but its journal is
        shared.
    journal
        With one, a new learner with the same arguments goes on where the last one stopped.
    tolerance, rng, verify, surrogate, learning, optimizer, max_calls, target_beta
        As for `analyze`.
    on_error
        A failed run is left out (``"skip"``), or taken for a collapse (``"failure"``).

    Examples
    --------
    >>> import surrogel as sg
    >>> learner = ActiveLearner({"X": sg.Normal(mean=0, std=1)})
    >>> while not learner.done:
    ...     points = learner.ask(2)
    ...     learner.tell(points, [3 - point["X"] for point in points])
    >>> round(learner.result().beta, 1)
    3.0
    """

    @strict_options
    def __init__(
        self,
        variables: Any,
        correlation: Correlation = None,
        tolerance: float = TOLERANCE,
        journal: JournalPath = None,
        rng: Seed = 0,
        *,
        verify: int = 0,
        surrogate: Any = None,
        learning: Any = "variance",
        optimizer: Any = None,
        max_calls: int | None = None,
        on_error: str = "skip",
        target_beta: float | None = None,
    ) -> None:
        given = dict(locals())
        self._target = read_target(target_beta)
        if not isinstance(problem := variables, Problem):
            problem = Problem(variables, ByHand(), correlation=correlation)
        elif correlation is not None:
            raise InputError("The problem has its own correlation; leave out correlation=.")
        options = Options.read(
            problem, tolerance, verify, max_calls, surrogate, learning, optimizer
        )
        self._ledger = Ledger(problem, choice("on_error", on_error, ("skip", "failure")))
        random, self._seed = generator(rng)
        given |= {} if self._seed is None else {"rng": self._seed}
        self._command = typed_call("sg.ActiveLearner", type(self), given)
        self._path, self._key = journal, f"learner {digest(options.key(problem, random, on_error))}"
        self._blank = FailureProbability(self._ledger, options, random)
        self._state, self._saved = copy.deepcopy(self._blank.loop.state), ""
        self._question: FailureProbability | None = None
        self._dependencies, self._bound = dependencies_of(problem.model), False
        self._amendments, self._has_suspects = "", False
        with self._journal():
            pass

    @property
    def done(self) -> bool:
        """Whether `ask` has no more points: Pf has settled, or the budget is spent."""
        with self._journal():
            loop = self._restored().loop
            return not loop.queued() and self._up_to_date().loop.done

    def ask(self, size: int | None = None) -> list[dict[str, Any]]:
        """New points to run, chosen with those in mind that have been asked for but not told.

        Parameters
        ----------
        size
            How many, at most 1,000; by default all that are wanted next.

        Returns
        -------
        list
            Of name → value. There are fewer only as the budget ends, and none once it is done.
        """
        return self._ask(size, again=False)

    def _ask(self, size: int | None, again: bool) -> list[dict[str, Any]]:
        """``again`` gives first the points that are still awaited."""
        if (wanted := 1 if size is None else count("The number of points", size)) > MOST_AT_ONCE:
            raise InputError(f"At most {MOST_AT_ONCE:,} points can be asked for at once.")
        with self._journal() as journal:
            loop = self._restored().loop
            loop.update()
            out = loop.awaited()
            out = out[(out.told == PENDING) & (again and not loop.done)]
            x = out.x[:size]
            if len(x) < wanted:
                runs = loop.ask(wanted - len(x), whole_round=size is None)
                x = np.vstack([x, out.unasked(runs.x)])
            self._save(journal, x[:0], x[:0])
        return [self._ledger.problem.joint.named(point) for point in x]

    def tell(self, points: Any, values: Any) -> None:
        """Take in runs. Telling one again changes nothing.

        A row that is wrong, or contradicts an earlier one, raises `InputError` once the others are
        taken in.

        Parameters
        ----------
        points
            A list or a table of any that were asked for, in any order, or of the user's own.
        values
            For each a number, or the margins of a series system; NaN is a failed run. For a
            `Model`, the mapping of the solver's outputs.
        """
        self._tell(told_rows(points, values, self._ledger.problem.joint.fields))

    def _tell(self, rows: Sequence[Told], refused: Sequence[str] = ()) -> int:
        """Returns how many rows were news."""
        with self._journal() as journal:
            runs = self._state.all[self._state.all.told != QUEUED]
            found = self._ledger.sort(rows, runs.x, runs.margins, runs.told < 0)
            ids, x, margins, outputs, wrong = found
            self._ledger.calls += len(ids)
            self._take(ids, x, margins)
            self._save(journal, x, margins, outputs * self._ledger.problem.model.staged)
        if refused := [*refused, *wrong]:
            more = f"\n... and {len(refused) - 10} more." * (len(refused) > 10)
            raise InputError(
                f"{len(refused)} row(s) were refused. The others are kept, {len(ids)} of them new, "
                "and so is all that was told before.\n" + "\n".join(refused[:10]) + more
            )
        return len(ids)

    def result(self) -> HybridResult:
        """The answer from the runs told so far. Looking changes nothing.

        Returns
        -------
        HybridResult
            As from `analyze`. Its message says whether more runs are needed.
        """
        with self._journal():
            # Of a copy, which later runs leave alone, and whose findings steer no later round.
            result = self._copied(self._up_to_date()).result(self._seed)
        if self._has_suspects:
            result = replace(result, converged=False, message=UNCHECKED)
        record = replace(result.record, command=f"{self._command}.result()")
        return replace(result, record=record, target_beta=self._target)

    def _take(self, ids: np.ndarray, x: Array, margins: Array) -> None:
        state, ledger, failed = self._state, self._ledger, np.isnan(margins.max(axis=1))
        if not len(ids):
            return
        if ledger.on_error == "failure":
            margins = np.where(failed[:, None], -np.inf, margins)
        state.tell(ids, x, margins)
        ids = np.where(ids < 0, len(state.all) - np.cumsum(ids[::-1] < 0)[::-1], ids).tolist()
        ledger.lost = {k: point for k, point in ledger.lost.items() if k not in ids}
        ledger.lost |= {ids[k]: x[k].tolist() for k in np.flatnonzero(failed)}

    def _copied(self, question: FailureProbability) -> FailureProbability:
        problem = self._ledger.problem
        shared = (self._ledger, problem, problem.joint, problem.model, question.options.choices)
        return copy.deepcopy(question, {id(part): part for part in shared})

    def _restored(self) -> FailureProbability:
        if self._question is None:
            question = self._copied(self._blank)
            if not question.loop.restore(self._state):
                question = self._copied(self._blank)
                question.loop.state = self._state = self._state.carried_over()
            self._question = question
        return self._question

    def _up_to_date(self) -> FailureProbability:
        """Within a round that is a copy, so that a look at the answer changes no later point."""
        question = self._restored()
        if (self._state.all.told < 0).any() and (self._state.all.told == self._state.round).any():
            (question := self._copied(question)).loop.state.drop_queue()
        question.loop.update()
        return question

    @contextlib.contextmanager
    def _journal(self) -> Iterator[Journal | None]:
        """Open only for one step, and first read for what another process may have added."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            journal = None
            if self._path is not None:
                stack.callback((journal := Journal(self._path, write=True, create=True)).close)
                self._load(journal)
            yield journal

    def _load(self, journal: Journal) -> None:
        ledger, saved = self._ledger, journal.meta.get(self._key)
        doubt = bind_unchecked(journal, ledger.problem, self._dependencies, again=self._bound)
        suspects = find_suspects(journal, ledger.problem)
        if suspects and not self._bound:
            warn_caller(suspects.warning)
        self._bound, self._has_suspects = True, bool(suspects)
        if saved and saved["digest"] != self._saved:
            self._state, self._question = State.from_dict(saved["state"]), None
            (ledger.calls, ledger.reused), self._saved = saved["counts"], saved["digest"]
            ledger.lost = {int(k): x for k, x in saved["lost"].items()}
            self._amendments = saved.get("amendments", "")
        if self._amendments != journal.amendments:
            self._forget_told_runs()
            self._amendments = journal.amendments
        stored = journal_runs(journal.usable_runs(), journal, ledger.problem)
        ledger.margin_names = journal.margin_names if stored.failed.all() else stored.names
        ledger.shapes = journal.shapes
        ledger.solved.add(stored.x, stored.outputs)
        made = set(row_bytes(self._state.runs.x))
        stored = stored.rows(np.flatnonzero([key not in made for key in row_bytes(stored.x)]))
        ledger.reused += len(stored.x)
        ledger.warnings = left_out_warning(journal)
        if doubt and ledger.reused:
            ledger.warnings += (doubt.unchecked,)
        if suspects:
            ledger.warnings += (suspects.warning,)
        self._take(np.full(len(stored.x), -1), stored.x, stored.margins)

    def _forget_told_runs(self) -> None:
        """So that they are taken from the journal again, as it reads them now."""
        ledger = self._ledger
        self._state, self._question = self._state.carried_over(keep_told=False), None
        ledger.calls, ledger.reused, ledger.lost = 0, 0, {}
        ledger.solved = Solved(ledger.problem)

    def _save(
        self,
        journal: Journal | None,
        x: Array,
        margins: Array,
        runs: Sequence[RunOutputs | None] = (),
    ) -> None:
        """New runs and the state go in together."""
        if journal is None or not len(self._state.all):
            return
        ledger = self._ledger
        saved = {"state": self._state.to_dict(), "counts": [ledger.calls, ledger.reused]}
        saved |= {"lost": ledger.lost, "amendments": self._amendments}
        if (mark := digest(saved)) != self._saved:
            self._saved, notes = "", {self._key: saved | {"digest": mark}}
            inputs = ledger.problem.joint.columns(x)
            journal.add(inputs, ledger.margin_names, margins, FAILED, 0.0, notes, runs)
            self._saved = mark
