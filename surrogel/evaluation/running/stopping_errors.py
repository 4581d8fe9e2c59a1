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
    "This run gave no result. First check that the model and its input are right. If they are, and "
    'such a run means that the structure collapses, set on_error="failure". If the solver only has '
    'numerical trouble there, set on_error="skip", which takes Pf from the successful runs. That '
    "Pf is too low if the skipped runs are really collapses."
)
NO_MATCH = "Compare the regex with what the solver wrote; capitals and spaces must match."
MISTAKE = (
    "This is a mistake in the model or its set-up, and says nothing about the safety of the "
    "structure. Correct the mistake, and run the analysis again."
)
NO_ARRAYS = "If your function cannot take arrays of many points, leave out vectorized=True."
NO_FILE = (
    "If the missing file is an input, this is a mistake in the model. An external program runs in "
    "a folder of its own, which holds only what you list under templates and files. If the missing "
    "file is a result, find out why the solver did not write it."
)
LOST = {
    Loss.KILLED: (
        "A run that is stopped from outside says nothing about the structure, so it is not counted "
        "as a collapse. Give the runs more memory or time, or use fewer workers. To leave such "
        'runs out instead, set on_error="skip".'
    ),
    Loss.BUSY: (
        "A run without a licence says nothing about the structure. Run the analysis again when a "
        "licence is free. If it has a journal, the finished runs will be used again."
    ),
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
        if "matches regex" in fault.reason:
            advice = f"{NO_MATCH} {advice}"
    else:
        assert batch.split_fault is not None
        fault = batch.split_fault
        advice = (
            "The model raised this error only when it was given several points at once, of which "
            "this was the first."
        )
        advice += f" {NO_ARRAYS}"
    return failed_at(problem.joint.named(batch.x[fault.row]), fault, advice)


def broken_model(
    failed: int, point: Mapping[str, float], reason: str, cause: BaseException | None, on_error: str
) -> EvaluationError:
    """Return the error for a model that has failed in every run."""
    message = (
        f"Every run of the model failed ({failed:,} in all). That suggests a broken model rather "
        f"than certain collapse, so the analysis stopped in spite of on_error={on_error!r}. Find "
        f"the cause, starting with the first run.\nIt failed at {show(point)}: {reason}"
    )
    return _error(message, point, cause)


def how_to_resume(calls: int, journal: Journal | None) -> str:
    """Return the note that is added to a `KeyboardInterrupt`."""
    stopped = f"Stopped after {plural(calls, 'run')} of the model."
    if journal is None:
        return (
            f"{stopped} No run was saved, because the analysis has no journal. To be able to "
            'resume next time, give journal="runs.sqlite", or --journal FILE on the command line.'
        )
    return (
        f"{stopped} Every finished run is saved in the journal {journal.path}. To go on, run the "
        "same analysis again with that journal and the same seed."
    )
