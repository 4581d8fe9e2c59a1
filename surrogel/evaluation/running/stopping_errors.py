"""The errors with which runs end an analysis, each with its advice."""

from collections.abc import Mapping

from ...errors import EvaluationError
from ...model.joint.points import show
from ...model.problem import Problem
from ...phrases import plural
from ..journal.store import Journal
from .batch import Batch, Fault
from .losses import Loss
from .mistakes import MISSING

ON_ERROR_CHOICES = (
    'If such a run means that the structure collapses, set on_error="failure". If the solver gives '
    'up for reasons of its own, set on_error="skip", which takes Pf from the successful runs.'
)
MISTAKE = (
    "This is a mistake in the model or its set-up, and says nothing about the structure. Mend it "
    "and run again."
)
NO_ARRAYS = "If it cannot take arrays, leave out vectorized=True."
NO_FILE = (
    "If the missing file is an input, this is a mistake in the model: a command finds only its "
    "templates and files in its folder. If it is a result, see why the solver wrote none."
)
LOST = {
    Loss.KILLED: "That says nothing about the structure, so it is not counted as a collapse. Give "
    'the runs more memory or time, or use fewer workers; on_error="skip" leaves such runs out.',
    Loss.BUSY: "That says nothing about the structure. Run again when a licence is free: a journal "
    "keeps the runs so far.",
}


def _error(
    message: str, point: Mapping[str, float], cause: BaseException | None
) -> EvaluationError:
    error = EvaluationError(message, point, cause)
    error.__cause__ = cause
    return error


def failed_at(point: Mapping[str, float], fault: Fault, advice: str = MISTAKE) -> EvaluationError:
    """Return the error for one failed run. A lost run has its own advice."""
    advice = LOST[fault.loss] if fault.loss else advice
    return _error(
        f"The model failed at {show(point)}: {fault.reason}\n{advice}", point, fault.error
    )


def stopped_by(batch: Batch, problem: Problem) -> EvaluationError:
    """Return the error for the first of the faults that stopped a batch."""
    if batch.fatal:
        fault = min(batch.fatal, key=lambda fault: fault.row)
        advice = MISTAKE
        if problem.vectorized and "array" in fault.reason.partition("\n")[0]:
            advice += f" {NO_ARRAYS}"
    elif batch.faults:
        fault = min(batch.faults, key=lambda fault: fault.row)
        advice = NO_FILE if MISSING.search(fault.reason) else ON_ERROR_CHOICES
    else:
        assert batch.split_fault is not None
        fault = batch.split_fault
        advice = "It raised only when given several points at once, starting with this one."
        advice += f" {NO_ARRAYS}"
    return failed_at(problem.joint.named(batch.x[fault.row]), fault, advice)


def broken_model(
    failed: int, point: Mapping[str, float], reason: str, cause: BaseException | None, on_error: str
) -> EvaluationError:
    """Return the error for a model that has failed in every run."""
    message = (
        f"Every run of the model failed ({failed:,} in all), which suggests a broken model rather "
        f"than certain collapse, so on_error={on_error!r} does not apply. The first failed at "
        f"{show(point)}: {reason}"
    )
    return _error(message, point, cause)


def how_to_resume(calls: int, journal: Journal | None) -> str:
    """Return the note that is added to a `KeyboardInterrupt`."""
    stopped = f"Stopped after {plural(calls, 'run')} of the model."
    if journal is None:
        return f"{stopped} They are not kept; with a journal, a stopped analysis can go on."
    return (
        f"{stopped} Every finished run is in {journal.path}. To go on, run the same "
        "analysis again with that journal and the same seed."
    )
