"""Recognising the solvers that would misread a number as it is plainly written.

Tcl divides 5 by 2 as integers, and CalculiX and Abaqus drop all but 20 characters of a number.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath

_TCL_SUFFIXES = {".tcl", ".tk", ".tm", ".itcl"}
_TCL_SHELL = r"(?:tclsh|wish)[\d.]*t?"
_TCL_PROGRAM = rf"(?:{_TCL_SHELL}|opensees(?:sp|mp)?[-_\d.]*(?:x64)?)"
_TCL_SHEBANG = re.compile(rf"(?i)#!.*\b{_TCL_PROGRAM}(?!\w)")
# The word that a command line hands to such a program, or that a script sources.
_RUN_BY_TCL = re.compile(rf"(?im)(?:^|[\s/\\\"']){_TCL_PROGRAM}(?:\.exe)?[\"']?[\s<]+(\S+)")
_SOURCED = re.compile(r"(?m)(?:^|[;{\[])[ \t]*source[ \t]+(.+)")
_TCL_STATEMENT = re.compile(
    r"(?m)^[ \t]*(?:set|lappend|variable|proc|array set|dict set)[ \t]+[\w:]\S*[ \t]+[^=\s]"
)
_TCL_FORMULA = re.compile(r"\[expr +(?:[-{$(\d]|\w+\()")
_CALCULIX = re.compile(r"(?i)(?<![a-z])(?:ccx|calculix)(?![a-z])")
_KEYWORD = re.compile(
    r"(?im)^[ \t]*\*(?:NODE|ELEMENT|MATERIAL|ELASTIC|STEP|CLOAD|DLOAD|BOUNDARY|INCLUDE)"
    r"[ \t]*(?:,|\r?$)"
)
# The parameters of which CalculiX reads fewer characters than of other numbers.
NARROW = {"ADJUST": 18, "NEWTONGRAVITY": 10}


def has_tcl_suffix(name: str) -> bool:
    """Return whether any of its suffixes is one of Tcl, as in model.tcl or model.tcl.in."""
    return any(suffix.lower() in _TCL_SUFFIXES for suffix in PurePath(name).suffixes)


def _is_program(argument: str, pattern: str) -> bool:
    name = re.split(r"[/\\]", argument)[-1]
    return bool(re.fullmatch(rf"(?i){pattern}(?:\.exe)?", name)) and not has_tcl_suffix(name)


def runs_plain_tcl(arguments: Sequence[str]) -> bool:
    """Return whether the program is tclsh, which unlike OpenSees has status 1 after an error."""
    return _is_program(arguments[0], _TCL_SHELL)


def tcl_script_at(arguments: Sequence[str]) -> int | None:
    """Return the position of the Tcl script on a command line. Its arguments follow it."""
    for position, argument in enumerate(arguments):
        if has_tcl_suffix(argument):
            return position
        if position and _is_program(arguments[position - 1], _TCL_PROGRAM):
            return position
    return None


def _handed_to_tcl(arguments: Sequence[str], texts: Mapping[str, str]) -> set[str]:
    """Return the files that the command line, or a script in it, hands to a Tcl program."""
    words = (word for text in (*arguments, *texts.values()) for word in _RUN_BY_TCL.findall(text))
    names = {PurePath(word.strip("\"';")).name for word in words}
    # A comment may speak of OpenSees too, so the word must be the name of a file.
    known = {PurePath(name).name for name in texts if not name.endswith(".py")}
    handed = {name for name in names if name in known or has_tcl_suffix(name)}
    if (position := tcl_script_at(arguments)) is not None:
        handed.add(PurePath(arguments[position]).name)
    return handed


def tcl_scripts(arguments: Sequence[str], texts: Mapping[str, str]) -> set[str]:
    """Return the names of a run's Tcl scripts, given the ``texts`` of its files by name."""
    found = _handed_to_tcl(arguments, texts)
    for name, text in texts.items():
        by_name = has_tcl_suffix(name) or PurePath(name).name in found
        if by_name or _TCL_SHEBANG.match(text) or _TCL_FORMULA.search(text):
            found.add(name)
    if found:  # a file may be sourced under a name that is only made as the script runs
        found |= {name for name, text in texts.items() if _TCL_STATEMENT.search(text)}
    unread = [name for name in texts if name in found]
    while unread:
        sourced = re.findall(r"[\w.-]+", " ".join(_SOURCED.findall(texts[unread.pop()])))
        further = [name for name in texts if name not in found and PurePath(name).name in sourced]
        found.update(further)
        unread += further
    return found


def is_keyword_deck(arguments: Sequence[str], texts: Mapping[str, str]) -> bool:
    """Return whether the run names CalculiX, or has a file in its format, which is Abaqus's."""
    names = [PurePath(argument).name for argument in arguments]
    if any(map(_CALCULIX.search, [*names, *texts.values()])):
        return True
    return any(map(_KEYWORD.search, texts.values()))
