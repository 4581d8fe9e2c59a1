"""A limit state in two stages: an expensive solver, and a cheap margin of its outputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np

from ...checks import Array, strict_options, suggest
from ...errors import InputError
from .arguments import ReturnError, match_arguments, named_arguments
from .margin import Blocks, Cheap, MarginError
from .outputs import Outputs
from .system import Structure

Function: TypeAlias = Callable[..., Any]


@dataclass(frozen=True)
class Stages:
    """The solver and the margin of a limit state.

    The margin may also take the ``derived`` values, which are functions of the variables.
    ``regrouped`` turns its margins into others. With ``nan_fails``, a NaN from it counts as a
    failed run. ``joined`` gives the structure of the margins with given keys, if they are not in
    series.
    """

    solver: Function
    margin: Function
    derived: Mapping[str, Function] = field(default_factory=dict)
    regrouped: Callable[[Blocks], Blocks] | None = None
    nan_fails: bool = False
    joined: Callable[[Sequence[str]], Structure] | None = None

    @classmethod
    def of(cls, solver: Function, margin: Function, derived: Mapping[str, Function]) -> Self:
        """Return the stages, allowing for a study's margin that is a system itself."""
        return cls(
            solver,
            getattr(margin, "_ungrouped", margin),
            derived,
            regrouped=getattr(margin, "_regrouped", None),
            joined=getattr(margin, "_joined", None),
        )


def stages_of(function: Function) -> Stages | None:
    """Return the function's solver and margin, or None for a plain limit state."""
    stages: Stages | None = getattr(function, "_stages", lambda: None)()
    return stages


def structure_of(function: Function, names: Sequence[str], columns: tuple[int, ...]) -> Structure:
    """Return how the function's margins, at these ``columns`` of ``names``, combine.

    They are in series, unless the function says otherwise.
    """
    stages = stages_of(function)
    joined = stages.joined if stages else getattr(function, "_joined", None)
    if joined is None:
        return Structure("series", columns)
    return joined([names[k].partition(".")[2] for k in columns]).mapped(columns.__getitem__)


class Margins(dict[str, Any]):
    """The margins that a called `Model` returns, marked so that they are not taken for outputs."""


class Model:
    """A limit state in two parts: a solver that the surrogate fits, and an exact margin.

    With ``vectorized=True`` in the `Problem` both get arrays, with the points along the last axis.
    Models that share a solver share its runs. Called with the variables, a model runs both stages.

    Parameters
    ----------
    solver
        The expensive part. It gets the variables that it names, and returns its outputs by name,
        each a number or a 1-D array. A `Command` without a margin may stand here.
    margin
        The cheap part. It gets outputs and variables by name, and returns a number, or an array or
        a mapping, which is a series system. Failure is at or below 0.

    Examples
    --------
    >>> import surrogel as sg
    >>> bars = sg.Model(lambda F: {"stress": [F / 2, -F / 4]}, lambda stress, fy: fy - abs(stress))
    >>> bars(F=400, fy=300)
    array([100., 200.])
    """

    @strict_options
    def __init__(self, solver: Function, margin: Function) -> None:
        for what, function in (("solver", solver), ("margin", margin)):
            if not callable(function):
                raise InputError(f"{what} must be a function, but is {function!r}.")
        if stages_of(solver):
            raise InputError(
                "This solver has a margin already, so a Model cannot give it another. Pass the "
                "solver without its margin, or use it as the limit state directly."
            )
        self.solver, self.margin = solver, margin

    def __repr__(self) -> str:
        solver, margin = (getattr(f, "__name__", f) for f in (self.solver, self.margin))
        return f"Model({solver}, margin={margin})"

    def _stages(self) -> Stages:
        if hasattr(self.solver, "_with_margin"):
            return self.solver._with_margin(self.margin)  # type: ignore[no-any-return]
        return Stages.of(self.solver, self.margin, {})

    def __call__(self, /, **variables: Any) -> Any:
        def call(function: Function, what: str) -> Any:
            asked = named_arguments(function, list(variables), what)
            return function(**{keyword: variables[name] for keyword, name in asked.items()})

        stages = self._stages()
        outputs = call(stages.solver, "The solver")
        variables |= {name: call(function, name) for name, function in stages.derived.items()}
        variables |= {k: np.asarray(v) if np.ndim(v) else v for k, v in outputs.items()}
        found = call(self.margin, "The margin")
        return Margins(found) if isinstance(found, dict) else found


class BoundMargin:
    """The margin of ``stages`` in a problem with the variables ``names``.

    ``taken`` are the variables that it reads, and ``required`` the outputs that it names.
    """

    def __init__(self, stages: Stages, names: Sequence[str], vectorized: bool) -> None:
        self.stages = stages
        self._names = names
        self._vectorized = vectorized
        asked, self.required = match_arguments(stages.margin, [*names, *stages.derived], "margin")
        self._derived = {
            name: Cheap(function, named_arguments(function, names, f"derived {name!r}"), False)
            for name, function in stages.derived.items()
            if name in asked.values()
        }
        self.taken = set(asked.values())
        for derived in self._derived.values():
            self.taken.update(derived.arguments.values())
        self._cheap: Cheap | None = None

    def reads(self, outputs: Sequence[str]) -> list[str]:
        """Return those of these outputs that the margin takes."""
        return list(match_arguments(self.stages.margin, outputs, "margin")[0].values())

    def _bind(self, outputs: Outputs) -> Cheap:
        """Match the margin's arguments, now that the names of the outputs are known."""
        known = [*self._names, *self._derived, *outputs]
        if clashes := outputs.keys() & self._names:
            name = min(clashes)
            raise ReturnError(f"{name!r} names both a variable and an output; rename the output")
        arguments, missing = match_arguments(self.stages.margin, known, "margin")
        if missing:
            name = missing[0]
            raise ReturnError(
                f"it takes {name!r}, which is neither a variable nor one of the solver's outputs "
                f"({', '.join(outputs)!s:.200}). {suggest(name, known)}".rstrip(". ")
            )
        if not outputs.keys() & arguments.values():
            raise ReturnError(
                f"it takes none of the solver's outputs ({', '.join(outputs)!s:.200})"
            )
        return Cheap(self.stages.margin, arguments, self._vectorized)

    def __call__(self, outputs: Outputs, inputs: Mapping[str, Array], *, strict: bool) -> Blocks:
        """Return the margins. With ``strict``, an error or a NaN raises a `MarginError`."""
        points = next(iter(outputs.values())).shape[-1]
        values = {**inputs, **outputs}
        for name, cheap in self._derived.items():
            values[name] = cheap(inputs, points, strict=strict)[""][0]
        try:
            self._cheap = self._cheap or self._bind(outputs)
            if missing := set(self._cheap.arguments.values()) - values.keys():
                raise ReturnError(f"the output {min(missing)!r} is missing")
            blocks = self._cheap(values, points, strict=strict)
            undefined = np.zeros(1, dtype=bool)
            if strict:
                undefined = np.any([np.isnan(b).any(axis=0) for b in blocks.values()], axis=0)
            if self.stages.regrouped and not np.all(undefined):
                blocks = self.stages.regrouped(blocks)
        except ReturnError as error:
            raise MarginError(0) from error
        if np.any(undefined) and not self.stages.nan_fails:
            raise MarginError(int(np.argmax(undefined))) from ReturnError("it returned NaN")
        return blocks
