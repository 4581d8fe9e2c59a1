"""The [limit_state] of a study: formulas, Python functions or an external command."""

import inspect
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..evaluation.command import Command, readers
from ..evaluation.margins.names import with_member_names
from ..model.functions.model import Model
from ..model.functions.system import System, series
from ..model.joint.field import RandomField
from .document import Node
from .formula import Formula, one_line, unknown_names
from .margins import Formulas, Layout, as_system
from .syntax import parse
from .usercode import UserCode, UserFunction

_COMMAND_KEYS = [
    key for key in inspect.signature(Command).parameters if key not in ("margin", "base")
]
_KEYS_OF = {
    "command": (*_COMMAND_KEYS, "expression", "python"),
    "python": ("python", "expression", "vectorized", "files", "timeout", "recycle"),
    "expression": ("expression",),
}
KEYS = list(dict.fromkeys(["system", "let", *(key for own in _KEYS_OF.values() for key in own)]))
SYNONYMS = {"formula": "expression", "vectorised": "vectorized"}
# The name of a margin that stands alone.
_UNNAMED = ""


@dataclass
class Scope:
    """A scope holds what the formulas and functions of a study can refer to.

    ``names`` has the variables, and ``later`` the names that exist only once the solver has run.
    """

    folder: Path
    names: Mapping[str, Any]
    let: dict[str, Any]
    code: UserCode
    later: list[str] = field(default_factory=list)

    @property
    def arrays(self) -> bool:
        return bool(self.later) or any(isinstance(v, RandomField) for v in self.names.values())

    def formula(self, node: Node, *, in_run: bool = False) -> Formula:
        """Read a formula. Only with ``in_run`` may it use the solver's outputs."""
        with node.blame():
            formula = Formula(
                node.value, [*self.names, *self.later], let=self.let, arrays=self.arrays
            )
            if not formula.variables:
                raise InputError("The formula uses no variable, so its value could never change.")
            for name in formula.variables:
                if getattr(self.names.get(name), "labelled", False):
                    raise InputError(
                        f"{name} has labels and not numbers, so a formula cannot use it. Make "
                        "another variable depend on it with the keys given and cases, or use a "
                        "Python function or a command."
                    )
            if not in_run and (early := [n for n in formula.variables if n in self.later]):
                raise InputError(
                    f"{early[0]!r} is known only during a run of the solver, so this formula "
                    "cannot use it."
                )
        return formula

    def python(self, node: Node) -> Any:
        with node.blame():
            return self.code.find(node.string())

    def function(self, node: Node) -> Any:
        """Read a formula, or a table with one of ``expression`` and ``python``."""
        if not isinstance(node.value, dict):
            return self.formula(node)
        fields = node.fields(("expression", "python"), SYNONYMS)
        if len(fields) != 1:
            raise node.error("Give either a formula as expression, or a function as python.")
        if "python" in fields:
            return self.python(fields["python"])
        return self.formula(fields["expression"])


@dataclass(frozen=True)
class StudyModel:
    """This is a study's limit state, as a ``whole`` and, unless it has a system, by its ``parts``.

    ``kind`` is the key that gives it. ``pool`` holds the options for the processes that run it.
    """

    kind: str
    whole: Callable[..., Any] | System
    parts: dict[str, Any]
    vectorized: bool = False
    pool: dict[str, float] = field(default_factory=dict)


def read_model(node: Node, fields: Mapping[str, Node], scope: Scope, runs: Path) -> StudyModel:
    """Read the [limit_state]. ``runs`` is the default place for a command's folders."""
    kind = next((kind for kind in _KEYS_OF if kind in fields), None)
    if kind is None:
        raise node.error(
            'The limit state is missing. Give a formula as expression = "R - S", a function as '
            'python = "model.py:margin", or a program as command.'
        )
    for key, entry in fields.items():
        if key not in (*_KEYS_OF[kind], "system", "let"):
            raise entry.error(
                f"The key {key} does not apply to a limit state that is given by {kind}. Remove it."
            )
    layout = None
    if "system" in fields:
        with fields["system"].blame():
            layout = Layout.read(fields["system"].string())
    if kind == "command":
        return _command(node, fields, scope, layout, runs)
    if "files" in fields:
        scope.code.data += _data_files(fields["files"], scope.folder)
    has_solver = _has_python_solver(fields)
    if has_solver:
        members = _margin_formulas(fields["expression"], scope, scope.later)
    else:
        members = _members(fields[kind], scope.formula if kind == "expression" else scope.python)
    with fields.get("system", node).blame():
        whole = _combined(members, layout, one_run=has_solver)
    if has_solver:
        whole = Model(_solver(fields["python"], scope), whole)
        members = dict.fromkeys(members, whole)
    return StudyModel(
        kind,
        whole,
        {} if layout or _UNNAMED in members else members,
        vectorized=fields["vectorized"].switch() if "vectorized" in fields else kind != "python",
        pool={key: fields[key].number() for key in ("timeout", "recycle") if key in fields},
    )


def _has_python_solver(fields: Mapping[str, Node]) -> bool:
    """Return whether a Python function gives outputs, of which formulas make the margins."""
    return "command" not in fields and fields.keys() >= {"python", "expression"}


def _solver(node: Node, scope: Scope) -> Any:
    solver = scope.python(node) if isinstance(node.value, str) else None
    if not isinstance(solver, UserFunction) or isinstance(solver.target(), Command | Model):
        raise node.error(
            "When expression is given too, python must name one plain function that returns the "
            'solver\'s outputs, as in "model.py:solve". To use a Model, a Command or several '
            "functions, remove expression."
        )
    return solver


def outputs_of(
    fields: Mapping[str, Node], names: list[str], let: Mapping[str, object]
) -> list[str]:
    """Return the names that a run defines. For a Python solver they are all the unknown ones."""
    if not _has_python_solver(fields):
        return [n for key in ("outputs", "derived") if key in fields for n in fields[key].entries()]

    def parsed(entry: Node) -> object:
        with entry.blame():
            parse(entry.value, arrays=True)
        return entry.value

    texts = _members(fields["expression"], parsed)
    return unknown_names([*texts.values(), *let.values()], [*names, *let])


def summary(fields: Mapping[str, Node], let: Mapping[str, object]) -> str:
    """Return the limit state as the study gives it, one part a line."""
    lines = [f"{name} = {text}" for name, text in let.items()]
    if "command" in fields:
        lines.append(f"run {shlex.join(map(str, fields['command'].value))}")
    elif _has_python_solver(fields):
        lines.append(f"run {fields['python'].value}")
    margins = fields.get("expression") or fields["python"]
    lines += [f"{name or 'g'} = {text}" for name, text in _members(margins, Node.string).items()]
    if "system" in fields:
        lines.append(f"system: {fields['system'].value}")
    return "\n".join(map(one_line, lines))


def _data_files(node: Node, folder: Path) -> list[Path]:
    files = [entry.path(folder) for entry in node.listed()]
    for file in files:
        if not file.is_file():
            raise node.error(f"There is no file {file}.")
    return files


def _members(node: Node, read: Callable[[Node], Any]) -> dict[str, Any]:
    """Return the margins by name. Those of a list are g1, g2, ..., and a lone one is `_UNNAMED`."""
    if isinstance(node.value, dict):
        entries = node.entries()
    elif isinstance(node.value, list):
        entries = {f"g{k}": entry for k, entry in enumerate(node.listed(), 1)}
    else:
        return {_UNNAMED: read(node)}
    if not entries or _UNNAMED in entries:
        raise node.error("Give at least one margin, each with a name.")
    return {name: read(entry) for name, entry in entries.items()}


def _combined(members: dict[str, Any], layout: Layout | None, *, one_run: bool) -> Any:
    """Return the margins as one limit state: a single function, if they come from ``one_run``."""
    if layout and not layout.names and layout.structure.kind == "series":
        layout = None
    if _UNNAMED in members:
        only = members[_UNNAMED]
        if layout and isinstance(only, Formula | System):
            raise InputError(
                "The key system needs several margins, each with a name. List them under "
                "[limit_state.expression], or remove system."
            )
        return as_system(only, layout) if layout else only
    if not all(isinstance(member, Formula) for member in members.values()):
        system = layout.system(members) if layout else series(*members.values())
        return with_member_names(system, members)
    if not layout:
        return Formulas(members)
    system = with_member_names(layout.system(members), members)
    return as_system(Formulas(members), layout) if one_run else system


def _command(
    node: Node, fields: Mapping[str, Node], scope: Scope, layout: Layout | None, runs: Path
) -> StudyModel:
    if "outputs" not in fields:
        raise node.error(
            "A command needs the key outputs, which says which numbers to read from the program's "
            "results."
        )
    outputs = {name: _reader(entry, scope) for name, entry in fields["outputs"].entries().items()}
    derived = fields["derived"].entries() if "derived" in fields else {}
    members = _command_margins(fields, scope, outputs)
    with fields.get("system", node).blame():
        margin = _combined(members, layout, one_run=True)
    options = {"folder": runs} | {
        k: _command_option(k, v) for k, v in fields.items() if k in _COMMAND_KEYS
    }
    options |= {
        "outputs": outputs,
        "derived": {name: scope.function(entry) for name, entry in derived.items()},
    }
    with node.blame():
        command = Command(**options, margin=margin, base=scope.folder)  # type: ignore[arg-type]
    parts = {} if layout or _UNNAMED in members else dict.fromkeys(members, command)
    return StudyModel("command", command, parts)


def _command_margins(
    fields: Mapping[str, Node], scope: Scope, outputs: Iterable[str]
) -> dict[str, Any]:
    if "python" in fields:
        if "expression" in fields:
            raise fields["python"].error("Give the margin as expression or as python, not both.")
        return {_UNNAMED: scope.python(fields["python"])}
    if "expression" not in fields:
        # A displacement taken for a margin would give a Pf that looks like an answer.
        example = next(iter(outputs), "g")
        raise fields["outputs"].error(
            "The study does not say how the margin follows from the outputs. Add a formula such as "
            f'expression = "limit - {example}" to [limit_state], or expression = "{example}" if '
            "that output is the margin already."
        )
    return _margin_formulas(fields["expression"], scope, outputs, "command")


def _margin_formulas(
    node: Node, scope: Scope, outputs: Iterable[str], of: str = "solver"
) -> dict[str, Any]:
    members = _members(node, lambda entry: scope.formula(entry, in_run=True))
    if not any(name in outputs for member in members.values() for name in member.variables):
        raise node.error(
            f"The margin uses none of the {of}'s outputs, so the runs would have no effect on it. "
            "Use at least one output in the formula."
        )
    return members


def _command_option(key: str, node: Node) -> Any:
    if key == "timeout":
        return node.number()
    if key == "keep":
        return node.switch()
    if key == "folder":
        return node.path(Path())
    if key not in ("templates", "files"):
        return node.value
    if isinstance(node.value, dict):
        return {name: entry.path(Path()) for name, entry in node.entries().items()}
    return [entry.path(Path()) for entry in node.listed()]


def _reader(node: Node, scope: Scope) -> Any:
    """Return how one output of a command is read: a table of options, or a Python function."""
    fields = node.fields((*readers.KEYS, "python"))
    if "python" not in fields:
        spec = {k: v.string().lower() if k == "pick" else v.value for k, v in fields.items()}
        if time := fields.get("time"):
            spec["time"] = time.switch() if "opensees" in fields else time.number()
        return spec
    if len(fields) > 1:
        raise node.error(
            "An output that is read by a Python function takes no key other than python. The "
            "function is given the run's folder."
        )
    return scope.python(fields["python"])
