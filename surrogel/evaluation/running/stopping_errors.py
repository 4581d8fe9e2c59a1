"""The errors with which runs end an analysis, each with its advice."""

from collections.abc import Mapping

from ...errors import EvaluationError
from ...model.joint.points import show
from ...model.problem import Problem
from .batch import Batch, Fault
from .losses import Loss
from .mistakes import MISSING

CHOICES = (
    'If such a run means that the structure collapses, set on_error="failure". If the solver gives '
    'up for reasons of its own, set on_error="skip", which takes Pf from the sound runs.'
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
    advice = LOST[fault.loss] if fault.loss else advice
    return _error(
        f"The model failed at {show(point)}: {fault.reason}\n{advice}", point, fault.error
    )


def stopped_by(batch: Batch, problem: Problem) -> EvaluationError:
    if batch.fatal:
        fault = min(batch.fatal, key=lambda fault: fault.row)
        advice = MISTAKE
        if problem.vectorized and "array" in fault.reason.partition("\n")[0]:
            advice += f" {NO_ARRAYS}"
    elif batch.faults:
        fault = min(batch.faults, key=lambda fault: fault.row)
        advice = NO_FILE if MISSING.search(fault.reason) else CHOICES
    else:
        assert batch.unplaced is not None
        fault = batch.unplaced
        advice = "It raised only when given several points at once, starting with this one."
        advice += f" {NO_ARRAYS}"
    return failed_at(problem.joint.named(batch.x[fault.row]), fault, advice)


def broken_model(
    failed: int, point: Mapping[str, float], reason: str, cause: BaseException | None, on_error: str
) -> EvaluationError:
    message = (
        f"All {failed:,} run(s) of the model failed, which suggests a broken model rather than "
        f"certain collapse, so on_error={on_error!r} does not apply. The first failed at "
        f"{show(point)}: {reason}"
    )
    return _error(message, point, cause)
