"""What was run, in words that a checking engineer can hold against the model."""

import datetime
import functools
import inspect
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, Self

from ...model.functions.limit_state import LimitState
from ...model.functions.model import stages_of
from ...model.functions.system import Structure, System, series
from ..fingerprint import model_fingerprint, solver_fingerprint
from .calls import Call
from .source import source_of

# Of a longer function, only the start is quoted.
MOST_LINES, MOST_CHARACTERS = 80, 8000


def today() -> str:
    return datetime.date.today().isoformat()


@dataclass(frozen=True)
class Record:
    """When and how a result was made. All of it is empty in a file from before it was kept.

    ``command`` repeats the analysis. ``fingerprint`` is the journal's digest of the whole limit
    state, and ``solver_fingerprint`` that of a `Model`'s solver alone. ``solver`` says what was
    run, ``outputs`` how each was read, and ``margin`` how g follows. ``code`` is the source of the
    Python functions that these name.
    """

    date: str = ""
    command: str = ""
    fingerprint: str = ""
    solver_fingerprint: str = ""
    solver: str = ""
    outputs: dict[str, str] = field(default_factory=dict)
    margin: str = ""
    code: str = ""
    on_error: str = ""

    @classmethod
    def of(cls, model: LimitState, on_error: str) -> Self:
        telling = Telling()
        margin = telling.states({"g": model.system})
        return cls(
            date=today(),
            fingerprint=model_fingerprint(model),
            solver_fingerprint=solver_fingerprint(model) if model.staged else "",
            solver="\n\n".join(telling.solvers),
            outputs=telling.outputs,
            margin=margin,
            code="\n\n".join(telling.code),
            on_error=on_error,
        )

    def maker(self, runs: Iterable[Call]) -> str:
        """The fingerprint of what these depend on. Without outputs, that includes the margin."""
        solved = all(run.outputs or run.margin is None for run in runs)
        return (solved and self.solver_fingerprint) or self.fingerprint

    def defining(self, states: Mapping[str, Callable[..., Any] | System]) -> Self:
        """With these, by name, in the place of its margin."""
        telling = Telling()
        margin = telling.states(states)
        new = (text for text in telling.code if text not in self.code)
        return replace(self, margin=margin, code="\n\n".join(filter(None, [self.code, *new])))


class Telling:
    """Gathers the texts of a model. A part of ours gives its own, by ``_tell(telling, name)``."""

    def __init__(self) -> None:
        self.solvers: dict[str, None] = {}
        self.outputs: dict[str, str] = {}
        self.code: dict[str, None] = {}

    def states(self, states: Mapping[str, Callable[..., Any] | System]) -> str:
        """Lines that define each by its name, with those that they share given once."""
        texts = [text for name, state in states.items() for text in self._state(name, state)]
        return "\n".join(dict.fromkeys("\n".join(texts).split("\n")))

    def _state(self, name: str, state: Callable[..., Any] | System) -> list[str]:
        functions = [*series(state).functions()]
        if len(functions) == 1 or not isinstance(state, System):
            return [self._function(functions[0], name)]
        labels = [f"{name}{k}" for k in range(1, len(functions) + 1)]
        turn = iter(labels)
        whole = f"{name} = {nested(state, lambda _: next(turn))}"
        return [*map(self._function, functions, labels), whole]

    def _function(self, function: Callable[..., Any], label: str) -> str:
        if not (stages := stages_of(function)):
            return self.definition(label, function)
        self.solvers[self.definition("outputs", stages.solver)] = None
        derived = [self.definition(name, each) for name, each in stages.derived.items()]
        margin = getattr(stages.regrouped, "__self__", stages.margin)  # with a study's system
        shown = [text for text in derived if not any(text in own for own in self.solvers)]
        return "\n".join([*shown, self.definition(label, margin)])

    def output(self, name: str, read: str) -> None:
        if self.outputs.setdefault(name, read) != read:
            self.outputs[f"{name} of solver {len(self.solvers) + 1}"] = read

    def definition(self, name: str, function: Any) -> str:
        """Lines that say what ``name`` is."""
        if hasattr(type(function), "_tell"):
            return str(function._tell(self, name))
        return f"{name} = {self.expression(function)}"

    def expression(self, function: Any) -> str:
        """A lambda's body; or a call of the function, whose source is kept."""
        if isinstance(function, functools.partial):
            given = [*map(_brief, function.args)]
            given += [f"{key}={_brief(value)}" for key, value in function.keywords.items()]
            return f"{self.expression(function.func)}, with {', '.join(given)}"
        plain = inspect.unwrap(getattr(function, "__func__", function))
        if not isinstance(plain, types.FunctionType):
            plain = inspect.unwrap(type(plain).__call__)
        if not isinstance(plain, types.FunctionType):
            return str(getattr(function, "__name__", type(function).__name__))
        code, source = plain.__code__, source_of(plain)
        if source and code.co_name == "<lambda>":
            return _start(source)
        if source:
            self.code[_start(source)] = None
        name = plain.__qualname__.rpartition("<locals>.")[2]
        parameters = inspect.signature(plain).parameters.values()
        arguments = ", ".join("**" * (p.kind is p.VAR_KEYWORD) + p.name for p in parameters)
        return f"{name}({arguments}), in {PurePath(code.co_filename).name}"


def _start(source: str) -> str:
    start = "\n".join(source[:MOST_CHARACTERS].split("\n")[:MOST_LINES])
    return start + " # ... cut short here" * (start != source)


def _brief(value: object) -> str:
    return repr(value) if isinstance(value, int | float | str) else type(value).__name__


def nested(group: System | Structure, name: Callable[[Any], str]) -> str:
    """As it is typed. ``name`` gets the members that are no group, depth first."""
    parts = [str(group.k)] if hasattr(group, "k") else []
    parts += [
        nested(member, name) if isinstance(member, System | Structure) else name(member)
        for member in group.members
    ]
    return f"{group.kind}({', '.join(parts)})"
