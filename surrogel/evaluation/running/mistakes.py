"""Telling a mistake in the model from a run that failed at its point.

A mistake, such as a misspelt name or a missing input file, must end the analysis and never count as
a collapse. It shows as an exception, in what a program printed, or in a reason in a journal.
"""

import re
import subprocess
import traceback
from pathlib import PurePath

# Only this many characters of a line of a log are searched.
LONGEST_LINE = 500
# What a shell or the loader ends with when it cannot start a program. On Windows: an unknown
# command, and a DLL that is missing, lacks a function, is of another kind or fails to load.
NOT_STARTED = (126, 127, 9009, 0xC0000135, 0xC0000139, 0xC000007B, 0xC0000142)
_STATUS = re.compile(r"(?:ended with|non-zero exit) status (0x[0-9A-F]+|-?[1-9]\d*)")
# The exceptions that no point should cause: as types, and as a log would name them.
_MISTAKE_TYPES = (
    TypeError,
    NameError,
    AttributeError,
    ImportError,
    SyntaxError,
    NotImplementedError,
)
_MISTAKE_NAMES = (
    "(?:UFunc)?Type|Option|Name|UnboundLocal|Attribute|Import|ModuleNotFound|Syntax|Indentation"
    "|Tab|NotImplemented|Reference"
)
# The root of a negative float is complex, and the first comparison then raises a TypeError.
_COMPLEX = re.compile(r"\bcomplex(?:64|128)?\b(?!' object is not)")
_RAISED = re.compile(
    rf"(?:\w+\.)*(?:(?P<kind>{_MISTAKE_NAMES})Error(?::|$)|KeyError: ['\"]"
    r"|ValueError: Integers to negative integer powers)"
)
_TRACEBACK = re.compile(
    r"(?m)(?P<ignored>^Exception ignored.*\n)?^.*Traceback \(most recent call last\):$"
)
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
# What other programs print after a mistake.
_PRINTED = re.compile(
    r"\*ERROR in readinput: cannot open"  # CalculiX, which then ends with status 0
    r"|: command not found$|: \d+: \S+: not found$|is not recognized as an internal or external"
    r"|: can't open file '"  # Python
    rf"|{TCL_MISTAKE.pattern}"
)
_FILE_NAME = re.compile(r"[^\s'\"`‘’,;:=()<>\[\]]+\.[A-Za-z]\w*")
_INPUT_SUFFIXES = (
    ".inc",
    ".incl",
    ".inp",
    ".msh",
    ".k",
    ".key",
    ".bdf",
    ".mac",
    ".tcl",
    ".py",
    ".sh",
)
_INCLUDED_NAME = r"[ \t]*(?:\"([^\"\n]+)\"|'([^'\n]+)'|([^\s,]+))"
_INCLUDE_KEYWORD = re.compile(rf"(?im)^[ \t]*\*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*={_INCLUDED_NAME}")
_INCLUDE_STATEMENT = re.compile(
    rf"(?im)^[ \t]*[*#/!.@]?(?:include|source|/input)[\s,=]+{_INCLUDED_NAME}"
)


def is_mistake(error: BaseException | None) -> bool:
    """Return whether an exception of the user's function is one that no point should cause."""
    if isinstance(error, TypeError) and _COMPLEX.search(str(error)):
        return False
    if isinstance(error, FileNotFoundError | PermissionError):
        frames = traceback.extract_tb(error.__traceback__)
        starting_a_program = bool(frames) and frames[-1].filename == subprocess.__file__
        filename = error.filename or str(error).partition(" ")[0]
        return starting_a_program or is_input(str(filename))
    if isinstance(error, subprocess.CalledProcessError):
        parts = [part for part in (error.stdout, error.stderr) if part]
        log = "\n".join(p.decode(errors="replace") if isinstance(p, bytes) else p for p in parts)
        return error.returncode % 2**32 in NOT_STARTED or bool(mistake_in_log(log))
    if isinstance(error, KeyError):  # a number as the key may come from the point
        return bool(error.args) and isinstance(error.args[0], str)
    if isinstance(error, ValueError) and _RAISED.match(f"ValueError: {error}"):
        return True
    return isinstance(error, _MISTAKE_TYPES)


def _is_python_mistake(line: str) -> bool:
    found = _RAISED.match(line)
    return found is not None and not (found["kind"] == "Type" and _COMPLEX.search(line))


def _is_program_mistake(line: str) -> bool:
    include = re.search(r"(?i)\binclud", line) and MISSING.search(line)
    return bool(include or _PRINTED.search(line))


def _lines(log: str) -> list[str]:
    return [line[:LONGEST_LINE] for line in log.splitlines()]


def mistake_in_log(log: str) -> str | None:
    """Return the line in which a failed program reports a mistake, if there is one."""
    found = list(filter(_is_python_mistake, _lines(log)))
    tracebacks = [match.end() for match in _TRACEBACK.finditer(log) if not match["ignored"]]
    if tracebacks:
        # Only the last exception ended the script; those before it were handled.
        trace = log[tracebacks[-1] :]
        last = next((line for line in _lines(trace) if line[:1].strip()), "")
        no_program = last.startswith("FileNotFoundError") and "in _execute_child" in trace
        found = [last] if no_program or _is_python_mistake(last) else []
    found += filter(_is_program_mistake, _lines(log))
    return found[0].strip()[:200] if found else None


def reports_mistake(reason: str) -> bool:
    """Return whether the stored reason of a failed run shows a mistake."""
    # The reason quotes the log after bars, and is on one line once it has been exported.
    log = re.sub(r"(?:^|\s+)\| ", "\n", reason)
    if reason.startswith("FileNotFoundError") and any(map(is_input, missing_files(log))):
        return True
    status = _STATUS.search(reason.partition("\n")[0])
    if status is not None and int(status[1], 0) % 2**32 in NOT_STARTED:
        return True
    return bool(mistake_in_log(log))


def is_input(name: str) -> bool:
    """Return whether a file is, by its suffix, one that solvers read and do not write."""
    return PurePath(name).suffix.lower() in _INPUT_SUFFIXES


def missing_files(log: str) -> list[str]:
    """Return the files that ``log`` reports as missing."""
    lines = [line for line in _lines(log) if MISSING.search(line)]
    # A line may start with the script that complains, which is then followed by another name.
    return [name for line in lines for name in _FILE_NAME.findall(line)[-1:]]


def included_files(deck: str) -> tuple[list[str], list[str]]:
    """Return the files named after ``*INCLUDE``, and those after words that may mean the same."""
    certain = ["".join(groups) for groups in _INCLUDE_KEYWORD.findall(deck)]
    possible = ["".join(groups) for groups in _INCLUDE_STATEMENT.findall(deck)]
    return certain, [name for name in possible if re.search(r"\.[A-Za-z]\w*$", name)]
