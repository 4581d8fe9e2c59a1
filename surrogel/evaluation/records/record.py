"""A description of what was run, which a checking engineer can compare with the model."""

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
MOST_LINES = 80
MOST_CHARACTERS = 8000


def today() -> str:
    return datetime.date.today().isoformat()


@dataclass(frozen=True)
class Record:
    """A record says when and how a result was made. It is empty in files of early releases.

    ``command`` repeats the analysis. ``fingerprint`` is the journal's digest of the whole limit
    state, and ``solver_fingerprint`` that of a `Model`'s solver alone. ``solver`` says what was
    run, ``outputs`` how each was read, and ``margin`` how g follows. ``code`` is the source of the
    Python functions that these name, and ``templates`` holds the input files of a `Command`.

    ``solver_versions`` are what the solver printed as its version. ``labels`` translates names in
    the result's ``governing``, such as ``stress[2]``, into the model's own words. ``changes`` says
    how a what-if differs from the original analysis.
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
    templates: dict[str, str] = field(default_factory=dict)
    solver_versions: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    changes: tuple[str, ...] = ()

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
            templates=telling.templates,
        )

    def maker(self, runs: Iterable[Call]) -> str:
        """Return the fingerprint of what these runs depend on: the solver, or the whole model."""
        all_have_outputs = all(run.outputs or run.margin is None for run in runs)
        if all_have_outputs and self.solver_fingerprint:
            return self.solver_fingerprint
        return self.fingerprint

    def defining(self, states: Mapping[str, Callable[..., Any] | System]) -> Self:
        """Return the record with these named limit states in the place of its margin."""
        telling = Telling()
        margin = telling.states(states)
        new = (text for text in telling.code if text not in self.code)
        return replace(self, margin=margin, code="\n\n".join(filter(None, [self.code, *new])))


class Telling:
    """This gathers the description of a model for a `Record`.

    Our own classes describe themselves, with a method ``_tell(telling, name)``. ``solvers`` and
    ``code`` are ordered sets of texts.
    """

    def __init__(self) -> None:
        self.solvers: dict[str, None] = {}
        self.outputs: dict[str, str] = {}
        self.templates: dict[str, str] = {}
        self.code: dict[str, None] = {}

    def states(self, states: Mapping[str, Callable[..., Any] | System]) -> str:
        """Return lines that define these named limit states, with shared lines given once."""
        texts = [text for name, state in states.items() for text in self._limit_state(name, state)]
        return "\n".join(dict.fromkeys("\n".join(texts).split("\n")))

    def _limit_state(self, name: str, state: Callable[..., Any] | System) -> list[str]:
        functions = [*series(state).functions()]
        if len(functions) == 1 or not isinstance(state, System):
            return [self._function(functions[0], name)]
        labels = [f"{name}{k}" for k in range(1, len(functions) + 1)]
        unused_labels = iter(labels)
        whole = f"{name} = {nested(state, lambda _: next(unused_labels))}"
        return [*map(self._function, functions, labels), whole]

    def _function(self, function: Callable[..., Any], label: str) -> str:
        stages = stages_of(function)
        if not stages:
            return self.definition(label, function)
        self.solvers[self.definition("outputs", stages.solver)] = None
        derived = [self.definition(name, each) for name, each in stages.derived.items()]
        margin = getattr(stages.regrouped, "__self__", stages.margin)  # with a study's system
        shown = [text for text in derived if not any(text in solver for solver in self.solvers)]
        return "\n".join([*shown, self.definition(label, margin)])

    def output(self, name: str, read: str) -> None:
        """Note how the output ``name`` is ``read`` from the solver's results."""
        self._note(self.outputs, name, read)

    def template(self, name: str, text: str) -> None:
        """Note the ``text`` of the input file ``name``."""
        self._note(self.templates, name, text)

    def _note(self, texts: dict[str, str], name: str, text: str) -> None:
        """Add the text. If another solver has used the name differently, say whose this one is."""
        if texts.setdefault(name, text) != text:
            texts[f"{name} of solver {len(self.solvers) + 1}"] = text

    def definition(self, name: str, function: Any) -> str:
        """Return lines that define ``name`` as this function."""
        if hasattr(type(function), "_tell"):
            return str(function._tell(self, name))
        return f"{name} = {self.expression(function)}"

    def expression(self, function: Any) -> str:
        """Return a lambda's body; or a call of the function, whose source goes into ``code``."""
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
            return _shortened(source)
        if source:
            self.code[_shortened(source)] = None
        name = plain.__qualname__.rpartition("<locals>.")[2]
        parameters = inspect.signature(plain).parameters.values()
        arguments = ", ".join(
            f"**{p.name}" if p.kind is p.VAR_KEYWORD else p.name for p in parameters
        )
        return f"{name}({arguments}), in {PurePath(code.co_filename).name}"


def _shortened(source: str) -> str:
    start = "\n".join(source[:MOST_CHARACTERS].split("\n")[:MOST_LINES])
    return source if start == source else f"{start} # ... cut short here"


def _brief(value: object) -> str:
    return repr(value) if isinstance(value, int | float | str) else type(value).__name__


def nested(group: System | Structure, name: Callable[[Any], str]) -> str:
    """Return a system as it is typed. ``name`` names each member that is no group, depth first."""
    parts = [str(group.k)] if hasattr(group, "k") else []
    parts += [
        nested(member, name) if isinstance(member, System | Structure) else name(member)
        for member in group.members
    ]
    return f"{group.kind}({', '.join(parts)})"
