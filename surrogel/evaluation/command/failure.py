"""Explaining a failed run from its logs: it was lost, the model has a mistake, or neither."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..running.losses import (
    JOB_LOG,
    RETRY_IF,
    crash_in_log,
    kill_in_log,
    loss_in_log,
    may_be_killed_job,
)
from ..running.mistakes import mistake_in_log
from ..running.processes import STDERR, STDOUT
from ..running.task import RunFailed, SetupError, error_reason, is_fatal
from .deck import Deck
from .readers import log_text
from .tcl_errors import tcl_error

# The last lines of a failed run's log that its error shows.
TAIL = 5
_NO_ROOM = re.compile("No space left on device|Disk quota exceeded")
# Lines from the end of each log in which a loss is looked for. One further up was overcome.
LAST_LINES = 12
# Bytes at the end of a log in which a kill is looked for. Each rank may add a traceback to it.
ENDING = 64_000
# As SLURM, PBS, Grid Engine and LSF name a job's log.
_JOB_LOG = re.compile(r"slurm.*\.(?:out|err)|.+\.[oe]\d+|\d+\.out")
_ANY_LOG = (".log", ".out", ".err")
_SILENT_JOB = (
    "sbatch ends with status 1 when its job is killed, and the job left no log in the run's "
    "folder. If the solver failed by itself, let the job print why, or end with another status."
)


def _ending(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - ENDING, 0))
            return file.read().decode(errors="replace").replace("\r\n", "\n")
    except OSError:
        return ""


def _job_logs(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _JOB_LOG.fullmatch(path.name))


def _logs(folder: Path) -> list[Path]:
    return [folder / STDERR, folder / STDOUT, *_job_logs(folder)]


def _written(folder: Path, deck: Deck) -> list[Path]:
    """Return the files that the run made. A script may have sent the solver's log to any."""
    others = {folder / name for name in (STDOUT, STDERR, *deck.templates, *deck.files)}
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in files if others.isdisjoint([path, *path.parents]))


def _quoted(log: str) -> list[str]:
    return [f"  | {line[:200]}" for line in log.splitlines() if line.strip()][-TAIL:]


def _endings(logs: Iterable[Path]) -> str:
    return "\n".join(map(_ending, logs))


def hidden_failure(folder: Path) -> str | None:
    """Return why a run that ended with status 0 has failed, whatever results it has left."""
    endings = _endings(_logs(folder))
    if kill := kill_in_log(endings):
        return f"it printed: {kill}"
    if error := tcl_error(endings):
        return f"its Tcl script stopped at an error:\n  | {error}"
    return None


def _loss(folder: Path, log: str, endings: str, retry_if: re.Pattern[str] | None) -> str | None:
    """Return the line that shows the run to have been stopped from outside."""
    if retry_if and (match := retry_if.search(log)):
        return f"It printed {match[0][:200]!r}, {RETRY_IF}."
    for path in _logs(folder):
        if line := loss_in_log("\n".join(_ending(path).splitlines()[-LAST_LINES:])):
            return line
    return kill_in_log(endings)


def _of_batch_job(folder: Path, written: Sequence[Path]) -> list[str]:
    """Return the lines to add to the reason of a job that ended with status 1."""
    logs = _job_logs(folder) or [path for path in written if path.suffix in _ANY_LOG]
    quoted = _quoted(_endings(logs))
    return [JOB_LOG, *quoted] if quoted else [_SILENT_JOB]


def explained(
    error: Exception,
    folder: Path,
    deck: Deck,
    results: Sequence[str],
    retry_if: re.Pattern[str] | None,
) -> Exception:
    """Return ``error`` with the end of the log, and as a `SetupError` if it must stop the analysis.

    ``results`` names the files that the run was to write.
    """
    log = "\n".join([log_text(folder), _endings(_job_logs(folder))])
    lines = _quoted(log_text(folder))
    full = " The disk is full." if _NO_ROOM.search(log) else ""
    where = f"Its files are kept in {folder}, with {STDOUT} and {STDERR}."
    mistake = None
    if not is_fatal(error):
        written = _written(folder, deck)
        endings = _endings([folder / STDERR, folder / STDOUT, *written])
        evidence = _loss(folder, log, endings, retry_if)
        if not evidence:
            mistake = deck.missing_input(folder, log, results) or mistake_in_log(log)
            mistake = deck.edited_script(folder) or mistake
            evidence = mistake or crash_in_log(endings)
            if may_be_killed_job("\n".join([error_reason(error), *lines])):
                lines += _of_batch_job(folder, written)
        if evidence and not any(evidence in line for line in lines):
            lines.append(evidence)
    if mistake and mistake.startswith("expected integer"):
        lines.append(
            "A whole number is written into a Tcl script as 5.0, not as 5. Where Tcl needs an "
            "integer, write the placeholder as {{name:d}}."
        )
    text = "\n".join([f"{error_reason(error)}{full}", *lines, where])
    return SetupError(text) if full or mistake or is_fatal(error) else RunFailed(text)
