"""Telling a lost run from one that failed because of its point.

A run is lost if it was killed from outside or could not get a licence. That says nothing about the
structure, so it is tried again, and never counts as a collapse. A loss is recognised from the text
of the failure's reason, which is the same for a fresh run and a stored one.
"""

import enum
import re
from collections.abc import Sequence

from .mistakes import LONGEST_LINE


class Loss(enum.Enum):
    """The ways to lose a run. Each value continues the sentence "it ..."."""

    KILLED = "was killed from outside"
    BUSY = "could not get its licence"


# What a scheduler says when it ends a job: SLURM, PBS and Torque, LSF, Grid Engine.
_BY_SCHEDULER = re.compile(
    r"DUE (?:TO|to) (?:PREEMPTION|NODE FAILURE|JOB REQUEUE|TIME LIMIT)"
    r"|\*\*\* JOB \S+ (?:ON \S+ )?CANCELLED"
    r"|Detected \d+ oom.kill event|Exceeded (?:job|step) memory limit|srun: error: Node failure"
    r"|Job allocation \d+ has been revoked|srun: error: .*: Out Of Memory"
    r"|PBS: job killed"
    r"|\bTERM_(?:(?:MEM|RUN|CPU|SWAP|PROCESS|THREAD)LIMIT|SWAP|PREEMPT|DEADLINE|WINDOW|LOAD|ZOMBIE"
    r"|EXTERNAL_SIGNAL|(?:FORCE_|REQUEUE_)?(?:OWNER|ADMIN))\b"
    r"|exited because of signal SIG(?:KILL|TERM|XCPU|USR[12])|exceeds job (?:hard|soft) limit"
)
# What MPICH, Intel MPI, Open MPI, srun and Intel's Fortran say of a process that was killed.
# They say it too of the other ranks, which they end when one has crashed.
_BY_LAUNCHER = re.compile(
    r"EXIT STRING: .*\(signal (?:9|15|24)\)|KILLED BY SIGNAL: (?:9|15|24)\b"
    r"|^= +EXIT CODE: (?:9|15)$"
    r"|exited on signal (?:9|15)\b|\b\d+ \((?:Killed|Terminated|Hangup|Interrupt)\)\.$"
    r"|srun: error: .*tasks? [-\d,]+: (?:Killed|Terminated)|\*\*\* STEP \S+ (?:ON \S+ )?CANCELLED"
    r"|forrtl: error \((?:69|78|200)\)|forrtl: severe \(41\)"
    # The launcher's own process on a node has gone, as it does when the node fails.
    r"|assert \(!closed\) failed|has lost communication with (?:a remote|its) daemon"
)
_CRASHED = re.compile(
    r"(?:\(signal |BY SIGNAL: |on signal )(?:4|6|7|8|11)\b|Segmentation fault|(?i:MPI_Abort)"
    r"|forrtl: severe \((?!41\))|forrtl: error \((?:65|7[2-6])\)"
)
_KILLED = re.compile(
    r"(?:was killed by |died with <Signals\.)SIG(?:KILL|TERM|HUP|INT|QUIT|XCPU|USR[12])\b"
    # As a shell reports those signals, and as a Python script hands on -9 and -15.
    r"|(?:ended with|non-zero exit) status (?:129|130|131|137|138|140|143|152|241|247"
    # Windows: Ctrl-C, a shutdown, and no memory twice.
    r"|0xC000013A|0x40010004|0xC0000017|0xC000012D|3221225786|1073807364|3221225495|3221225773)\b"
    r"|worker (?:process|that tried it) died|was edited while it ran"
    r"|^(?:Killed|Terminated)$|\d (?:Killed|Terminated)  "
    r"|MemoryError\b|bad_alloc|(?i:oom.kill|out.of.memory|error allocating memory"
    r"|(?:can ?not|could not|unable to|failed to) allocate (?:\S+ ){0,3}memory"
    r"|(?:insufficient|not enough) (?:\w+ )?memory)"
    rf"|{_BY_SCHEDULER.pattern}"
)
# These end with the signal's own number, where a shell would add 128.
_LAUNCHER_STATUS = re.compile(
    r"\b(?:mpiexec|mpirun|qsub)\b.*(?:ended with|non-zero exit) status (?:9|15)\b"
)
# sbatch --wait ends with status 1 whatever signal ended the job, and prints nothing of it.
_SBATCH_STATUS = re.compile(
    r"\bsbatch\b.*(?:ended with|non-zero exit) status 1\b"
    r"|ended with status 1\.(?s:.*)\| Submitted batch job \d+(?!\d|\s+\|)"
)
JOB_LOG = "The job's own log ends:"
_LICENCE = re.compile(r"(?i)licen[cs]|flex(?:lm|net)")
# A run that works names its licence too, and a banner may tell of its terms.
_LICENCE_REFUSED = re.compile(
    r"(?i)\b(?:un|not (?:\w+ )?)(?:available|reachable|free|granted|responding|found)\b"
    r"|\bno (?:\w+ ){0,3}licen[cs]es?\b|\b(?:denied|in use|busy|is down|expired|queued|waiting)\b"
    r"|already reached|limit (?:\w+ )?(?:reached|exceeded)|insufficient|not enough"
    r"|licen[cs]\w* (?:manager |server |check.?out )?(?:error|fail)"
    r"|(?:can ?not|can't|could ?not|couldn't|unable to|failed to) "
    r"(?:connect|check.?out|get|obtain|acquire|reach|contact|find)"
)
RETRY_IF = "which matches retry_if"
# The lines that surrogel adds to a reason start so. Their paths could match a pattern by chance.
_OWN_LINES = ("in ", "Its files are kept in ", "What it printed is in ")


def _loss_in(line: str) -> Loss | None:
    if RETRY_IF in line or (_LICENCE.search(line) and _LICENCE_REFUSED.search(line)):
        return Loss.BUSY
    return Loss.KILLED if _KILLED.search(line) else None


def _lines(text: str) -> list[str]:
    """Split a log or a reason into lines. A reason quotes each line of a log after a bar."""
    return [line.strip()[:LONGEST_LINE] for line in re.split(r"\n|(?:^|\s)\| ", text)]


def loss_in_log(log: str) -> str | None:
    """Return the last line of ``log`` that reports a loss, if there is one."""
    return next(filter(_loss_in, reversed(_lines(log))), None)


def _last_match(pattern: re.Pattern[str], lines: Sequence[str]) -> str | None:
    return next(filter(pattern.search, reversed(lines)), None)


def kill_in_log(log: str) -> str | None:
    """Return the line in which a scheduler or an MPI launcher reports a kill, if there is one."""
    lines = _lines(log)
    by_launcher = None if _last_match(_CRASHED, lines) else _last_match(_BY_LAUNCHER, lines)
    return _last_match(_BY_SCHEDULER, lines) or by_launcher


def crash_in_log(log: str) -> str | None:
    """Return the line that shows that a launcher killed its ranks because one had crashed."""
    lines = _lines(log)
    return _last_match(_CRASHED, lines) if _last_match(_BY_LAUNCHER, lines) else None


def loss_of(reason: str) -> Loss | None:
    """Return the kind of loss that the reason of a failed run shows, or None if it was not lost."""
    lines = [line for line in _lines(reason) if not line.startswith(_OWN_LINES)]
    found = set(map(_loss_in, lines))
    if Loss.BUSY in found:
        return Loss.BUSY
    if Loss.KILLED in found or kill_in_log("\n".join(lines)):
        return Loss.KILLED
    if _last_match(_LAUNCHER_STATUS, lines[:1]) and not _last_match(_CRASHED, lines):
        return Loss.KILLED
    if may_be_killed_job(reason) and JOB_LOG not in reason:
        return Loss.KILLED
    return None


def may_be_killed_job(reason: str) -> bool:
    """Return whether the run ended as sbatch does, both after a kill and after status 1."""
    return bool(_SBATCH_STATUS.search(reason[: 20 * LONGEST_LINE]))
