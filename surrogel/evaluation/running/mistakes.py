"""Telling a mistake in the model from a run that failed at its point.

A mistake shows as an exception, in what a program printed, or in the reason that a journal holds.
"""

import re
import subprocess
import traceback
from pathlib import PurePath

# Of a line of a log, this much is looked at.
LONGEST = 500
# What a shell or the loader ends with when it cannot start a program. On Windows: an unknown
# command, and a DLL that is missing, lacks a function, is of another kind or fails to load.
NOT_STARTED = (126, 127, 9009, 0xC0000135, 0xC0000139, 0xC000007B, 0xC0000142)
_STATUS = re.compile(r"(?:ended with|non-zero exit) status (0x[0-9A-F]+|-?[1-9]\d*)")
_KINDS = (TypeError, NameError, AttributeError, ImportError, SyntaxError, NotImplementedError)
_NAMES = (
    "(?:UFunc)?Type|Option|Name|UnboundLocal|Attribute|Import|ModuleNotFound|Syntax|Indentation"
    "|Tab|NotImplemented|Reference"
)
# The root of a negative float is complex, and the first comparison then raises a TypeError.
_COMPLEX = re.compile(r"\bcomplex(?:64|128)?\b(?!' object is not)")
_RAISED = re.compile(
    rf"(?:\w+\.)*(?:(?P<kind>{_NAMES})Error(?::|$)|KeyError: ['\"]"
    r"|ValueError: Integers to negative integer powers)"
)
_TRACEBACK = re.compile(r"(?m)(^Exception ignored.*\n)?^.*Traceback \(most recent call last\):$")
# A solver that cannot find an equilibrium says so in the same words, but names no file.
_A_FILE = r"(?:\b(?:file|include)\b|\w\.[a-z]\w*)"
MISSING = re.compile(
    r"no such file|FileNotFoundError"
    r"|(?:can ?not|can't|could ?not|couldn't|unable to|failed to|error(?: in| while)?) "
    rf"(?:open(?:ing)?|find|locate|read(?= file)):? (?:\w+ ){{0,2}}\S*{_A_FILE}"
    rf"|{_A_FILE}(?: \S+)?\W{{1,3}}(?:(?:is|was|does|could|can) ?)?"
    rf"(?:not (?:be )?(?:found|exist|opened)|missing)|missing:? (?:\w+ )?\S*{_A_FILE}",
    re.IGNORECASE,
)
TCL_MISTAKE = re.compile(
    r"^(?:invalid command name \"|can't read \".*\": (?:no such|variable is)|couldn't read file \""
    r"|wrong # args: |missing (?:close-(?:brace|bracket)|\"$|oper(?:and|ator) at _@_)"
    r"|extra characters after close-|invalid bareword \"|unbalanced (?:open|close) paren"
    r"|invoked \"\w+\" outside of a loop|expected integer but got \"-?\d+\.0\")"
)
_PRINTED = re.compile(
    r"\*ERROR in readinput: cannot open"  # CalculiX, which then ends with status 0
    r"|: command not found$|: \d+: \S+: not found$|is not recognized as an internal or external"
    r"|: can't open file '"  # Python
    rf"|{TCL_MISTAKE.pattern}"
)
_FILE = re.compile(r"[^\s'\"`‘’,;:=()<>\[\]]+\.[A-Za-z]\w*")
_INPUTS = (".inc", ".incl", ".inp", ".msh", ".k", ".key", ".bdf", ".mac", ".tcl", ".py", ".sh")
_NAME = r"[ \t]*(?:\"([^\"\n]+)\"|'([^'\n]+)'|([^\s,]+))"
_KEYWORD = re.compile(rf"(?im)^[ \t]*\*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*={_NAME}")
_STATEMENT = re.compile(rf"(?im)^[ \t]*[*#/!.@]?(?:include|source|/input)[\s,=]+{_NAME}")


def is_mistake(error: BaseException | None) -> bool:
    """Whether an exception of the user's function is one that no point should cause."""
    if isinstance(error, TypeError) and _COMPLEX.search(str(error)):
        return False
    if isinstance(error, FileNotFoundError | PermissionError):
        frames = traceback.extract_tb(error.__traceback__)
        starting = bool(frames) and frames[-1].filename == subprocess.__file__
        return starting or is_input(str(error.filename or str(error).partition(" ")[0]))
    if isinstance(error, subprocess.CalledProcessError):
        parts = [part for part in (error.stdout, error.stderr) if part]
        log = "\n".join(p.decode(errors="replace") if isinstance(p, bytes) else p for p in parts)
        return error.returncode % 2**32 in NOT_STARTED or bool(mistake_in_log(log))
    if isinstance(error, KeyError):  # a number as the key may come from the point
        return bool(error.args) and isinstance(error.args[0], str)
    if isinstance(error, ValueError) and _RAISED.match(f"ValueError: {error}"):
        return True
    return isinstance(error, _KINDS)


def _is_raised(line: str) -> bool:
    found = _RAISED.match(line)
    return found is not None and not (found["kind"] == "Type" and _COMPLEX.search(line))


def _is_printed(line: str) -> bool:
    include = re.search(r"(?i)\binclud", line) and MISSING.search(line)
    return bool(include or _PRINTED.search(line))


def _lines(log: str) -> list[str]:
    return [line[:LONGEST] for line in log.splitlines()]


def mistake_in_log(log: str) -> str | None:
    """The line in which a program that failed tells of a mistake, if there is one."""
    found = list(filter(_is_raised, _lines(log)))
    if ends := [match.end() for match in _TRACEBACK.finditer(log) if not match[1]]:
        # Only the last exception ended the script; those before it were handled.
        trace = log[ends[-1] :]
        last = next((line for line in _lines(trace) if line[:1].strip()), "")
        no_program = last.startswith("FileNotFoundError") and "in _execute_child" in trace
        found = [last] if no_program or _is_raised(last) else []
    found += filter(_is_printed, _lines(log))
    return found[0].strip()[:200] if found else None


def tells_of_mistake(reason: str) -> bool:
    """Of a stored failed run. The reason quotes the log after bars, on one line once exported."""
    log = re.sub(r"(?:^|\s+)\| ", "\n", reason)
    named = reason.startswith("FileNotFoundError") and any(map(is_input, missing_files(log)))
    status = _STATUS.search(reason.partition("\n")[0])
    named |= status is not None and int(status[1], 0) % 2**32 in NOT_STARTED
    return named or bool(mistake_in_log(log))


def is_input(name: str) -> bool:
    """Whether a file is, by its ending, one that solvers read and do not write."""
    return PurePath(name).suffix.lower() in _INPUTS


def missing_files(log: str) -> list[str]:
    """The files named in the lines of ``log`` that say that something is missing."""
    said = [line for line in _lines(log) if MISSING.search(line)]
    # A line may start with the script that complains, which is then followed by another name.
    return [name for line in said for name in _FILE.findall(line)[-1:]]


def included_files(deck: str) -> tuple[list[str], list[str]]:
    """The files after ``*INCLUDE``, and those after words that may mean the same."""
    keyworded, others = ([*map("".join, form.findall(deck))] for form in (_KEYWORD, _STATEMENT))
    return keyworded, [name for name in others if re.search(r"\.[A-Za-z]\w*$", name)]
