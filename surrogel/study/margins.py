"""Several named margins, and the system that they make."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..checks import suggest
from ..errors import InputError
from ..evaluation.fingerprint import Dependencies, digest, fingerprint, survey
from ..evaluation.records.record import Telling, nested
from ..io.labels import in_order
from ..model.functions.arguments import ReturnError
from ..model.functions.limit_state import unlabelled
from ..model.functions.margin import Blocks, flattened
from ..model.functions.system import NO_K, KOfNStructure, Structure, System, checked_k
from .document import pick
from .formula import Formula, signature_of
from .syntax import Instruction, parse
from .variables import known_name

# Parallel groups of series groups multiply out; no real system of margins comes near this.
MAX_CUT_SETS = 10_000
_ONLY_ONE_MARGIN = (
    "the study has the key system, but the function returned only one margin; return several "
    "margins by name, or remove system"
)


@dataclass(frozen=True)
class Formulas:
    """This makes named formulas one function, which returns a mapping."""

    formulas: dict[str, Formula]

    @property
    def fingerprint(self) -> str:
        return digest([(name, formula.fingerprint) for name, formula in self.formulas.items()])

    @property
    def __signature__(self) -> inspect.Signature:
        return signature_of(name for f in self.formulas.values() for name in f.variables)

    def _tell(self, telling: Telling, name: str) -> str:
        return "\n".join(formula._tell(telling, key) for key, formula in self.formulas.items())

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        return {name: formula(**values) for name, formula in self.formulas.items()}

    def _on_points(self, /, **values: Any) -> dict[str, Any]:
        return {name: formula._on_points(**values) for name, formula in self.formulas.items()}


@dataclass(frozen=True)
class Layout:
    """A layout is a system as the study writes it. ``structure`` holds indices into ``names``.

    Without ``names``, it is one group of all the margins that there are.
    """

    names: tuple[str, ...]
    structure: Structure

    @classmethod
    def read(cls, text: str) -> "Layout":
        """Read ``"series"``, ``"parallel"``, or a nest such as ``"series(a, parallel(b, c))"``."""
        if "(" not in text:
            return cls((), _group(Group(text, []), []))
        names: list[str] = []
        (top,) = _indexed([_tree(text)], names)
        structure = top if isinstance(top, Structure) else Structure("series", (top,))
        # Only a system without k_of_n is multiplied out here.
        if not structure.has_k_of_n and structure.count_cut_sets() > MAX_CUT_SETS:
            raise InputError(
                f"The system can fail in more than {MAX_CUT_SETS:,} ways (cut sets), which is the "
                "limit. Use fewer series groups inside parallel ones."
            )
        return cls(tuple(names), structure)

    def over(self, margins: Mapping[str, Any]) -> tuple[list[str], Structure]:
        """Return the keys of ``margins`` in the order of the structure's indices, and that."""
        if not self.names:
            return list(margins), Structure(self.structure.kind, tuple(range(len(margins))))
        keys = [known_name(name, margins) for name in self.names]
        for key in keys:
            if key not in margins:
                raise InputError(
                    f"The system names {key!r}, which is not one of the margins. "
                    f"{suggest(key, margins)}"
                )
        if left := [key for key in margins if key not in keys]:
            raise InputError(
                f"The system leaves out the margin {left[0]!r}. Add it to system, or remove that "
                "margin."
            )
        return keys, self.structure

    def system(self, members: Mapping[str, Any]) -> System:
        keys, structure = self.over(members)

        def build(part: int | Structure) -> Any:
            if isinstance(part, int):
                return members[keys[part]]
            return part.system(map(build, part.members))

        system: System = build(structure)
        return system


class Group(NamedTuple):
    """A group is a word, such as "series", and what stands in its brackets."""

    word: str
    parts: "list[Instruction | Group]"


def _tree(text: str) -> Instruction | Group:
    """Parse a system with the grammar of formulas, and return it as a tree."""
    stack: list[Instruction | Group] = []
    for step in parse(text):
        if step.kind != "call":
            stack.append(step)
        elif step.text == "negative" and isinstance(last := stack[-1], Instruction) and last.value:
            # A negative k is kept as a number, so that its check can name it.
            stack[-1] = last._replace(text=f"-{last.text}", value=-last.value)
        else:
            stack[-step.arity :] = [Group(step.text, stack[-step.arity :])]
    return stack[0]


def _indexed(parts: Sequence[Instruction | Group], names: list[str]) -> tuple[int | Structure, ...]:
    """Return each margin as its index in ``names``, to which new ones are added."""
    found: list[int | Structure] = []
    for part in parts:
        if isinstance(part, Group):
            found.append(_group(part, names))
        else:
            if part.text not in names:
                names.append(part.text)
            found.append(names.index(part.text))
    return tuple(found)


def _group(group: Group, names: list[str]) -> Structure:
    kind = pick("kind of system", group.word, ("series", "parallel", "k_of_n"))
    if kind != "k_of_n":
        return Structure("series" if kind == "series" else "parallel", _indexed(group.parts, names))
    first = group.parts[0] if group.parts else None
    if not isinstance(first, Instruction) or first.kind != "number":
        raise InputError(NO_K)
    members = _indexed(group.parts[1:], names)
    k = checked_k(int(first.value) if first.value.is_integer() else first.value, len(members))
    if len(set(members)) < len(members):
        raise InputError(
            "k_of_n names a member twice, so that one failure would count as two. Name each member "
            "once."
        )
    return KOfNStructure("k_of_n", members, k)


@dataclass(frozen=True)
class CutSets:
    """This wraps a function of several margins, and returns a margin for each cut set."""

    function: Callable[..., Any]
    layout: Layout

    @property
    def fingerprint(self) -> str:
        return digest(fingerprint(self.function), self.layout)

    def _survey(self, dependencies: Dependencies, direct: bool) -> str:
        return digest(survey(self.function, dependencies, direct=direct), self.layout)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.function)

    def _tell(self, telling: Telling, name: str) -> str:
        names, structure = self.layout.names, self.layout.structure
        system = nested(structure, names.__getitem__) if names else structure.kind
        return f"{telling.definition(name, self.function)}\nsystem: {system}"

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        output = unlabelled(self.function(**values), max(map(np.size, values.values())))
        input_ndim = max(map(np.ndim, values.values()))
        if not isinstance(output, Mapping | list | tuple) and np.ndim(output) <= input_ndim:
            raise ReturnError(_ONLY_ONE_MARGIN)
        pairs = output.items() if isinstance(output, Mapping) else enumerate(output, 1)
        return self._margins({str(key): in_order(value) for key, value in pairs})

    @property
    def _ungrouped(self) -> Callable[..., Any]:
        return self.function

    def _regrouped(self, blocks: Blocks) -> Blocks:
        """Combine the margins of a solver's outputs. An array under a name is a series system."""
        if len(blocks.get("", ())) == 1:
            raise ReturnError(_ONLY_ONE_MARGIN)
        if "" in blocks:
            margins = flattened(blocks)
        else:
            margins = {name: block.min(axis=0) for name, block in blocks.items()}
        return {name: value[None] for name, value in self._margins(margins).items()}

    def _over(self, margins: dict[str, Any]) -> tuple[list[str], Structure]:
        try:
            return self.layout.over(margins)
        except InputError as error:
            raise ReturnError(str(error)) from None

    def _margins(self, margins: dict[str, Any]) -> dict[str, Any]:
        keys, structure = self._over(margins)
        sets = [[keys[k] for k in sorted(cut)] for cut in structure.cut_sets()]
        return {" and ".join(cut): np.max([margins[key] for key in cut], axis=0) for cut in sets}


class Joined(CutSets):
    """This wraps the function for a system with k_of_n, which may have millions of cut sets.

    It returns the margins as they are, and says how they combine.
    """

    def _margins(self, margins: dict[str, Any]) -> dict[str, Any]:
        return {key: margins[key] for key in self._over(margins)[0]}

    def _joined(self, keys: Sequence[str]) -> Structure:
        if list(keys) == [""]:  # g alone, before any run has named the margins
            return self.layout.structure.mapped(lambda _: 0)
        places = {key: k for k, key in enumerate(keys)}
        named, structure = self.layout.over(places)
        return structure.mapped(lambda k: places[named[k]])


def as_system(function: Callable[..., Any], layout: Layout) -> CutSets:
    """Return one function whose margins make the system ``layout``."""
    wrapper = Joined if layout.structure.has_k_of_n else CutSets
    return wrapper(function, layout)
