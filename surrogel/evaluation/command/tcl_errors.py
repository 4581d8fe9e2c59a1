"""Seeing that a Tcl script stopped at an error. OpenSees then still ends with status 0."""

import re

from ..running.mistakes import TCL_MISTAKE

# Tcl ends the trace of an error that nothing caught with the line of the outermost script.
_LAST_OF_TRACE = re.compile(r'(?m)^ +\(file ".*" line \d+\)$(?!\n +invoked from within)')
_FIRST_OF_TRACE = re.compile(r"(?m)^ +(?:while executing|invoked from within|\(parsing expr.*)$")
_OPENSEES_BANNER = "OpenSees -- Open System For Earthquake Engineering Simulation"
_ARITHMETIC = re.compile("divide by zero$|domain error: ")


def tcl_error(log: str) -> str | None:
    """Return Tcl's message, if ``log`` shows an error that the script did not catch."""
    if last := _LAST_OF_TRACE.search(log):
        trace = log[: last.start()]
        first = _FIRST_OF_TRACE.search(trace)
        above = trace[: first.start() if first else None].strip().splitlines() or [""]
        return f"{above[-1][:200]} {last[0].strip()}".strip()
    if _OPENSEES_BANNER not in log or _FIRST_OF_TRACE.search(log):
        return None
    # Of a script on its standard input, OpenSees prints the message alone, and goes on.
    lines = log.splitlines()
    return next(
        (line for line in lines if TCL_MISTAKE.match(line) or _ARITHMETIC.match(line)), None
    )
