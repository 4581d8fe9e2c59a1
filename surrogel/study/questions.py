"""The [curve], [lifetime] and [[evidence]] of a study."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..checks import count, number
from ..errors import InputError, SurrogelWarning
from ..model.problem import Problem
from ..questions.evidence import Evidence, Measured, Survived
from ..results.base import Result
from ..results.fragility import Hazard
from ..results.questions import MOST_VALUES, CurveResult, OverValues
from .document import Node, as_switch
from .formula import Formula, unknown_names
from .limit_state import Scope
from .report import target_of
from .specs import items_of
from .variables import known_name

SECTIONS = ("curve", "lifetime", "evidence")
_KEYS = {
    "curve": ("over", "values", "states", "solve", "lognormal", "hazard", "interpolate"),
    "lifetime": ("time", "times", "renewed", "solve", "interpolate"),
}
_SYNONYMS = {"curve": {"fragility": "lognormal"}, "lifetime": {"over": "time", "values": "times"}}


@dataclass(frozen=True)
class Question:
    """``arguments`` are those of the function ``kind``; the rest is to be read off its result."""

    kind: str
    node: Node
    arguments: dict[str, Any]
    target_beta: float | None = None
    lognormal: bool = False
    hazard: Any = field(default=None, repr=False)

    def __str__(self) -> str:
        given = self.arguments
        values = given.get("values", given.get("times"))
        lines = [f"Given: {each!r}" for each in given["evidence"]]
        if values is not None:
            name, ends = given.get("over", given.get("time")), f"{min(values):g} to {max(values):g}"
            lines.append(f"{self.kind.title()}: {len(values):,} value(s) of {name}, from {ends}")
        return "\n".join(lines)

    @property
    def has_code(self) -> bool:
        """Whether some evidence is a Python function, and so may be expensive."""
        return any(hasattr(each.function, "source") for each in self.arguments["evidence"])

    def __call__(self, problem: Problem, **options: Any) -> Result:
        import surrogel

        result = getattr(surrogel, self.kind)(problem, **self.arguments, **options)
        return self._read_off(result) if isinstance(result, OverValues) else result

    def _read_off(self, result: OverValues, state: str = "") -> OverValues:
        """The runs are paid for by now, so what cannot be read off is only a warning."""
        wanted, found = dict[str, Callable[[], Any]](), dict[str, Any]()
        if self.target_beta is not None:
            wanted["solution"] = lambda: result.solve(beta=self.target_beta)
        if isinstance(curve := result, CurveResult):
            wanted |= {"fragility": curve.lognormal} if self.lognormal else {}
            wanted |= (
                {} if self.hazard is None else {"failure_rate": lambda: curve.risk(self.hazard)}
            )
            found["states"] = {
                name: self._read_off(own, name) for name, own in curve.states.items()
            }
        notes = [text for own in found.get("states", {}).values() for text in own.warnings]
        for key, read in wanted.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", SurrogelWarning)
                try:
                    found[key] = read()
                except InputError as error:
                    warnings.warn(str(error), SurrogelWarning, stacklevel=1)
            said = (str(each.message) for each in caught if each.category is SurrogelWarning)
            notes += [
                f"State {state}: " * bool(state) + text
                for text in said
                if result.message not in text
            ]
        said_all = tuple(dict.fromkeys([*result.warnings, *notes]))
        return replace(result, **found, target_beta=self.target_beta, warnings=said_all)


def _values(node: Node) -> list[float]:
    """A list, or ``from`` and ``to`` with a ``count`` or a ``step``, which is 1 unless given."""
    if not isinstance(node.value, dict):
        return [item.number() for item in items_of(node)]
    fields = node.fields(("from", "to", "count", "step", "log"))
    if not fields.keys() >= {"from", "to"} or fields.keys() >= {"count", "step"}:
        raise node.error("Give from and to, and a count or a step.")
    first, last = fields["from"].number(), fields["to"].number()
    log = "log" in fields and fields["log"].switch()
    with node.blame():
        if log and ("count" not in fields or min(first, last) <= 0):
            raise InputError("log = true needs a count, and from and to above 0.")
        step = number("step", fields["step"].number(), above=0) if "step" in fields else 1.0
        size = count("count", fields["count"].number(), least=2) if "count" in fields else 0
        steps = abs(last - first) / step
        if (size or steps + 1) > MOST_VALUES:
            raise InputError(f"That is more than the limit of {MOST_VALUES:,} values.")
        if not size and abs(steps - round(steps)) > 1e-6:
            raise InputError(
                f"Steps of {step:g} do not lead from {first:g} to {last:g}. Give a step or a count."
            )
    grid = (np.geomspace if log else np.linspace)(first, last, size or round(steps) + 1)
    return [float(f"{value:.12g}") for value in grid]


def _hazard(node: Node, over: str, values: list[float], scope: Scope) -> Any:
    """A formula of what is varied, the path of a table, or rows of a value and its rate."""
    found: Any
    with node.blame():
        if isinstance(node.value, list):
            found = [[cell.number() for cell in items_of(row)] for row in items_of(node)]
            found = [row[0] for row in found] if all(len(row) == 1 for row in found) else found
        elif node.string().lower().strip().endswith((".csv", ".tsv", ".txt", ".xlsx")):
            found = node.path(scope.folder)
        else:
            name = over.rpartition(".")[2]
            formula = Formula(node.value, [name])
            found = lambda value: formula(**{name: value})  # noqa: E731
        Hazard.read(found, over, np.array(values)).check(over, np.array(values))
    return found


def _evidence(node: Node, problem: Problem, scope: Scope) -> Evidence:
    fields = node.fields(("survived", "measured", "value", "std", "at"))
    kinds = [kind for kind in ("survived", "measured") if kind in fields]
    if len(kinds) != 1:
        raise node.error("Each [[evidence]] has one of survived and measured.")
    if fields.keys() & {"value", "std"} != ({"value", "std"} if "measured" in fields else set()):
        raise node.error("measured needs a value and a std, and survived takes neither.")
    entry = fields[kinds[0]]
    if entry.value is True or (as_switch(entry.value) and entry.value not in scope.names):
        function, text = problem.limit_state, "the limit state"
    elif isinstance(entry.value, dict):
        python = entry.fields(("python",)).get("python", entry)
        function, text = scope.python(python), python.string()
    else:
        if problem.model.staged and not hasattr(problem.limit_state, "_outputs"):
            outputs = unknown_names([entry.value, *scope.let.values()], [*scope.names, *scope.let])
            scope = replace(scope, later=outputs)
        function, text = scope.formula(entry, in_run=True), " ".join(str(entry.value).split())
    given = fields["at"].entries() if "at" in fields else {}
    at: dict[str, float | str] = {}
    for written, value in given.items():
        name = known_name(written, scope.names)
        at[name] = value.string() if name in problem.joint.labelled else value.number()
    reading = [fields[key].number() for key in ("value", "std") if key in fields]
    with node.blame():
        found = Measured(function, *reading, at=at) if reading else Survived(function, at=at)
    found._text = text
    return found


def _name(node: Node, scope: Scope) -> str:
    """Of a variable, or of its parameter."""
    text = node.string().strip()
    name, _, key = (part.strip() for part in text.rpartition("."))
    if (whole := known_name(text, scope.names)) in scope.names or not name:
        return whole
    return f"{known_name(name, scope.names)}.{key.lower()}"


def read_question(sections: Mapping[str, Node], problem: Problem, scope: Scope) -> Question:
    """Of a study that has any of the `SECTIONS`. Evidence alone asks for an update."""
    evidence = []
    if node := sections.get("evidence"):
        each = node.value if isinstance(node.value, list) else [node.value]
        evidence = [_evidence(replace(node, value=value), problem, scope) for value in each]
    kinds = [kind for kind in _KEYS if kind in sections]
    if not kinds:
        return Question("update", sections["evidence"], {"evidence": evidence})
    node = sections[kind := kinds[-1]]
    if kinds[1:]:
        raise node.error(
            "A study has one of [curve] and [lifetime]. Two studies may share a journal."
        )
    fields, (over, values, more, *_) = node.fields(_KEYS[kind], _SYNONYMS[kind]), _KEYS[kind]
    if not fields.keys() >= {over, values}:
        raise node.error(f"A [{kind}] needs {over} and {values}.")
    given: dict[str, Any] = {
        over: _name(fields[over], scope),
        values: _values(fields[values]),
        "evidence": evidence,
    }
    if "interpolate" in fields:
        given["interpolate"] = fields["interpolate"].switch()
    if entry := fields.get(more):
        switch = as_switch(entry.value) if kind == "curve" else None
        names = (str(item.value) for item in items_of(entry))
        given[more] = (
            [known_name(name, scope.names) for name in names] if switch is None else switch
        )
    return Question(
        kind,
        node,
        given,
        target_of(fields["solve"]) if "solve" in fields else None,
        "lognormal" in fields and fields["lognormal"].switch(),
        _hazard(fields["hazard"], given[over], given[values], scope)
        if "hazard" in fields
        else None,
    )
