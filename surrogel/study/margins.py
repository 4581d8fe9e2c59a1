"""Several named margins, and the system that they make."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import suggest
from ..errors import InputError
from ..evaluation.fingerprint import Sight, digest, fingerprint, survey
from ..io.labels import in_order
from ..io.textfiles import keyword
from ..model.arguments import ReturnError
from ..model.limit_state import unlabelled
from ..model.margin import Blocks, flattened
from ..model.system import Kind, Structure, System
from .document import pick
from .formula import Formula, signature_of
from .syntax import parse
from .variables import known_name

# Parallel groups of series groups multiply out; no real system of margins comes near this.
MAX_CUT_SETS = 10_000
_LONE = "the study gives a system, but the function returned one margin"


@dataclass(frozen=True)
class Formulas:
    """Named formulas as one function that returns a mapping."""

    formulas: dict[str, Formula]

    @property
    def fingerprint(self) -> str:
        return digest([(name, formula.fingerprint) for name, formula in self.formulas.items()])

    @property
    def __signature__(self) -> inspect.Signature:
        return signature_of(name for f in self.formulas.values() for name in f.variables)

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        return {name: formula(**values) for name, formula in self.formulas.items()}

    def _on_points(self, /, **values: Any) -> dict[str, Any]:
        return {name: formula._on_points(**values) for name, formula in self.formulas.items()}


@dataclass(frozen=True)
class Layout:
    """A system as the study writes it. ``structure`` counts into ``names``.

    Without ``names``, it is one group of all the margins that there are.
    """

    names: tuple[str, ...]
    structure: Structure

    @classmethod
    def read(cls, text: str) -> "Layout":
        """From ``"series"``, ``"parallel"``, or a nest such as ``"series(a, parallel(b, c))"``."""
        if "(" not in text:
            return cls((), Structure(_kind(text), ()))
        names: list[str] = []
        stack: list[tuple[int | Structure, float]] = []
        for step in parse(text):
            if step.kind == "call":
                kind, (members, sets) = _kind(step.text), zip(*stack[-step.arity :], strict=True)
                count = sum(sets) if kind == "series" else math.prod(sets)
                stack[-step.arity :] = [(Structure(kind, members), count)]
            else:
                names += [step.text] * (step.text not in names)
                stack.append((names.index(step.text), 1.0))
        top, count = stack[0]
        if count > MAX_CUT_SETS:
            raise InputError(f"The system has more than the limit of {MAX_CUT_SETS:,} cut sets.")
        return cls(tuple(names), top if isinstance(top, Structure) else Structure("series", (top,)))

    def over(self, margins: Mapping[str, Any]) -> tuple[list[str], Structure]:
        """The keys of ``margins`` that the structure counts into, and the structure."""
        if not self.names:
            return list(margins), Structure(self.structure.kind, tuple(range(len(margins))))
        keys = [known_name(name, margins) for name in self.names]
        for key in keys:
            if key not in margins:
                raise InputError(f"The system names {key!r}, no margin. {suggest(key, margins)}")
        if left := [key for key in margins if key not in keys]:
            raise InputError(f"The system leaves out the margin {left[0]!r}.")
        return keys, self.structure

    def system(self, members: Mapping[str, Any]) -> System:
        keys, structure = self.over(members)

        def build(part: int | Structure) -> Any:
            if isinstance(part, int):
                return members[keys[part]]
            return System(part.kind, tuple(map(build, part.members)))

        system: System = build(structure)
        return system


def _kind(word: str) -> Kind:
    pick("kind of system", word, ("series", "parallel"))
    return "series" if keyword(word) == "series" else "parallel"


@dataclass(frozen=True)
class CutSets:
    """One run with several margins as any system: a series of its ways to fail."""

    function: Callable[..., Any]
    layout: Layout

    @property
    def fingerprint(self) -> str:
        return digest(fingerprint(self.function), self.layout)

    def _survey(self, sight: Sight, direct: bool) -> str:
        return digest(survey(self.function, sight, direct=direct), self.layout)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function)

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        output = unlabelled(self.function(**values), max(map(np.size, values.values())))
        lone = not isinstance(output, Mapping | list | tuple) and np.ndim(output) <= max(
            map(np.ndim, values.values())
        )
        if lone:
            raise ReturnError(_LONE)
        pairs = output.items() if isinstance(output, Mapping) else enumerate(output, 1)
        return self._cut_sets({str(key): in_order(value) for key, value in pairs})

    @property
    def _ungrouped(self) -> Callable[..., Any]:
        return self.function

    def _regrouped(self, blocks: Blocks) -> Blocks:
        """For the margin of a solver's outputs. An array under a name is a series system."""
        if len(blocks.get("", ())) == 1:
            raise ReturnError(_LONE)
        margins = (
            flattened(blocks) if "" in blocks else {k: b.min(axis=0) for k, b in blocks.items()}
        )
        return {name: value[None] for name, value in self._cut_sets(margins).items()}

    def _cut_sets(self, margins: dict[str, Any]) -> dict[str, Any]:
        try:
            keys, structure = self.layout.over(margins)
        except InputError as error:
            raise ReturnError(str(error)) from None
        sets = [[keys[k] for k in sorted(cut)] for cut in structure.cut_sets()]
        return {" and ".join(cut): np.max([margins[key] for key in cut], axis=0) for cut in sets}
