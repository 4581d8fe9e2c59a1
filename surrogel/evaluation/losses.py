"""Telling a run that was stopped from outside from one that failed at its point.

It goes by the reason as text, which is the same for a fresh run and a stored one.
"""

import enum
import re

from .mistakes import LONGEST


class Loss(enum.Enum):
    KILLED = "was killed from outside"
    BUSY = "could not get its licence"


_KILLED = re.compile(
    r"(?:was killed by |died with <Signals\.)SIG(?:KILL|TERM|HUP|INT|XCPU)\b"
    # As a shell reports those signals; then Windows: Ctrl-C, a shutdown, and no memory twice.
    r"|(?:ended with|non-zero exit) status (?:129|130|137|143|152"
    r"|0xC000013A|0x40010004|0xC0000017|0xC000012D|3221225786|1073807364|3221225495|3221225773)\b"
    r"|worker (?:process|that tried it) died|was edited while it ran"
    r"|^(?:Killed|Terminated)$|\d (?:Killed|Terminated)  |exited on signal 9\b"
    r"|DUE TO (?:PREEMPTION|NODE FAILURE|JOB REQUEUE|TIME LIMIT)"
    r"|MemoryError\b|bad_alloc|(?i:oom.kill|out.of.memory|error allocating memory"
    r"|(?:can ?not|could not|unable to|failed to) allocate (?:\S+ ){0,3}memory"
    r"|(?:insufficient|not enough) (?:\w+ )?memory)"
)
_LICENCE = re.compile(r"(?i)licen[cs]|flex(?:lm|net)")
# A run that works names its licence too, and a banner may tell of its terms.
_REFUSED = re.compile(
    r"(?i)\b(?:un|not (?:\w+ )?)(?:available|reachable|free|granted|responding|found)\b"
    r"|\bno (?:\w+ ){0,3}licen[cs]es?\b|\b(?:denied|in use|busy|is down|expired|queued|waiting)\b"
    r"|already reached|limit (?:\w+ )?(?:reached|exceeded)|insufficient|not enough"
    r"|licen[cs]\w* (?:manager |server |check.?out )?(?:error|fail)"
    r"|(?:can ?not|can't|could ?not|couldn't|unable to|failed to) "
    r"(?:connect|check.?out|get|obtain|acquire|reach|contact|find)"
)
RETRY_IF = "which matches retry_if"
_OURS = ("in ", "Its files are kept in ", "What it printed is in ")


def _loss_in(line: str) -> Loss | None:
    if RETRY_IF in line or (_LICENCE.search(line) and _REFUSED.search(line)):
        return Loss.BUSY
    return Loss.KILLED if _KILLED.search(line) else None


def _lines(text: str) -> list[str]:
    return [line.strip()[:LONGEST] for line in re.split(r"\n|(?:^|\s)\| ", text)]


def loss_in_log(log: str) -> str | None:
    """The last line of ``log`` that tells of a loss, if there is one."""
    return next(filter(_loss_in, reversed(_lines(log))), None)


def loss_of(reason: str) -> Loss | None:
    """What the reason of a failed run tells of."""
    found = {_loss_in(line) for line in _lines(reason) if not line.startswith(_OURS)}
    return next((loss for loss in (Loss.BUSY, Loss.KILLED) if loss in found), None)
