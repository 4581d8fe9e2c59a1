"""Reading one block of a CalculiX .dat file, as *NODE PRINT and *EL PRINT write them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...checks import Array, count, number, suggest
from ...errors import InputError
from ..running.task import SetupError
from .calculix_blocks import SAME_TIME, SHAPES, Block, Role, read_blocks
from .calculix_deck import DeckStep, steps_of, with_includes
from .calculix_steps import number_steps, settle_roles

KEYS = ("set", "component", "time", "step")
_STRESSES = ["sxx", "syy", "szz", "sxy", "sxz", "syz"]
# The blocks that are linear in the response, so that a harmonic one gives them an amplitude.
_OSCILLATING = (
    "displacements",
    "velocities",
    "forces",
    "total force",
    "stresses",
    "strains",
    "mechanical strains",
)


def _von_mises(stresses: Array) -> Array:
    normal, shear = stresses[:, :3], stresses[:, 3:6]
    differences = normal - np.roll(normal, 1, axis=1)
    return np.asarray(np.sqrt(np.square(differences).sum(1) / 2 + 3 * np.square(shear).sum(1)))


def _peak_von_mises(real: Array, imaginary: Array) -> Array:
    """Return the peak in a cycle. The square is a constant plus a wave of twice the frequency."""
    at_0, at_90 = _von_mises(real) ** 2, _von_mises(imaginary) ** 2
    at_45 = _von_mises(real + imaginary) ** 2 / 2
    mean = (at_0 + at_90) / 2
    return np.asarray(np.sqrt(mean + np.hypot(at_0 - mean, at_45 - mean)))


def _steps_of_job(results: Path) -> list[DeckStep]:
    """Return the steps of the deck beside the ``results``; none if it cannot be read."""

    def read(name: str) -> str:
        return (results.parent / name).read_text(errors="replace")

    try:
        return steps_of(with_includes(read(results.with_suffix(".inp").name), read))
    except (OSError, ValueError):
        return []


def _listed(numbers: Sequence[int | None]) -> str:
    return ", ".join(map(str, dict.fromkeys(numbers)))


@dataclass(frozen=True, repr=False)
class CalculixBlock:
    """This reads a column of the last block ``name`` that fits ``group``, ``time``, ``step``."""

    name: str
    group: str | None
    component: str | None
    time: float | None
    step: int | None = None

    def __repr__(self) -> str:
        """Journals hold a digest of this text, so ``step`` shows only where it is given."""
        fields = ["name", "group", "component", "time"]
        if self.step is not None:
            fields.append("step")
        return f"CalculixBlock({', '.join(f'{name}={getattr(self, name)!r}' for name in fields)})"

    def __str__(self) -> str:
        parts = [
            f"CalculiX {self.name}",
            self.component,
            self.group and f"set {self.group.upper()}",
            None if self.step is None else f"step {self.step}",
        ]
        parts.append("at the last time" if self.time is None else f"at time {self.time:g}")
        return ", ".join(filter(None, parts))

    @classmethod
    def of(cls, what: str, spec: Mapping[str, Any]) -> Self:
        words = []
        for key in ("calculix", "set", "component"):
            if key in spec and not isinstance(spec[key], str):
                raise InputError(f"{what}: {key} must be text, got {spec[key]!r}.")
            words.append(" ".join(spec.get(key, "").lower().split()))
        time = number(f"{what}: time", spec["time"]) if "time" in spec else None
        step = count(f"{what}: step", spec["step"]) if "step" in spec else None
        name, group, component = words
        return cls(name, group.upper() or None, component or None, time, step)

    def _named(self, every: Sequence[Block], path: Path) -> list[Block]:
        """Return the blocks of this name, without mode shapes, and with steps where needed."""
        named = [block for block in every if block.name == self.name]
        tables = [block for block in every if block.role is Role.TABLE]
        says_steps = all(block.step is not None for block in every)
        needs_deck = not says_steps and (tables or self.step is not None)
        steps = _steps_of_job(path) if needs_deck else []
        for group in {block.group for block in named}:
            own = [block for block in named if block.group == group]
            if own[0].role is not Role.TABLE:
                settle_roles(own, tables, steps)
            number_steps(own, steps)
        results = [block for block in named if block.role not in SHAPES]
        if not results:
            held = dict.fromkeys(block.name for block in every if block.role not in SHAPES)
            raise InputError(f"it has no {self.name}, only {', '.join(held) or 'mode shapes'}.")
        return results

    def _of_step(self, blocks: list[Block], path: Path) -> list[Block]:
        if self.step is None:
            return blocks
        steps = [block.step for block in blocks]
        if None in steps:
            raise SetupError(
                f"it cannot be told which {self.name} belong to step {self.step}. The file names "
                f"no steps, and they cannot be worked out from {path.with_suffix('.inp').name}. "
                "Use CalculiX 2.21 or later. Or leave out the key step, and read a set that is "
                "printed in that step only."
            )
        if self.step not in steps:
            raise InputError(
                f"it has no {self.name} in step {self.step}, only in step {_listed(steps)}."
            )
        return [block for block in blocks if block.step == self.step]

    def _fitting(self, every: Sequence[Block], path: Path) -> list[Block]:
        """Return the blocks that fit all the keys but ``time``."""
        named = self._named(every, path)
        own = [block for block in named if self.group in (None, block.group)]
        if not own:
            groups = dict.fromkeys(block.group for block in named)
            raise InputError(f"it has no {self.name} for {self.group}, only {', '.join(groups)}.")
        own = self._of_step(own, path)
        groups = dict.fromkeys(block.group for block in own)
        if len(groups) > 1:
            raise SetupError(
                f"there are {self.name} for several sets: {', '.join(groups)}. Say which to read "
                "with the key set."
            )
        return own

    def _last_printed(self, blocks: list[Block]) -> list[Block]:
        """Return the last block at ``time``, after any of the same step at the same time."""
        if (time := self.time) is not None:
            nearest = min(blocks, key=lambda block: abs(block.time - time)).time
            if not math.isclose(nearest, time, rel_tol=SAME_TIME):
                raise InputError(
                    f"it has no {self.name} at time {time:g}; the last is {blocks[-1].time:g}."
                )
            blocks = [block for block in blocks if block.time == nearest]
        # A buckling load is only a pattern for the factors, and no state of the structure.
        blocks = [block for block in blocks if block.role is not Role.BUCKLING_LOAD] or blocks
        last = blocks[-1]
        together = [
            b for b in blocks if (b.time, b.step, b.role) == (last.time, last.step, last.role)
        ]
        if len(together) > 1 and len({block.in_local_axes() for block in together}) > 1:
            raise SetupError(
                f"the {self.name} of {last.group} are printed in both local and global axes. Print "
                "them in one system of axes only, or use two sets with different names."
            )
        return together

    def _column(self, block: Block, width: int) -> int | None:
        """Return the column of the component, or None for the von Mises stress."""
        names = block.columns
        if self.component is None and width == 1:
            return 0
        if len(names) != width:  # the heading does not name each column
            names = [str(k) for k in range(1, width + 1)]
        if self.component == "mises" and names == _STRESSES:
            return None
        if self.component not in names:
            choices = [*names, "mises"] if names == _STRESSES else names
            every = f"The components are {', '.join(choices)}."
            hint = suggest(self.component, choices) if self.component else every
            raise SetupError(
                f"say which component of the {self.name} to read, with the key component. {hint}"
            )
        return names.index(self.component)

    def _amplitude(self, printed: list[Block]) -> Array:
        """Return a harmonic response's amplitude. All real parts precede the imaginary ones."""
        of_sweep = [block for block in printed if block.excitation == printed[-1].excitation]
        if len(of_sweep) % 2:
            raise InputError(f"it is cut off before the imaginary part of the {self.name}.")
        real, imaginary = of_sweep[len(of_sweep) // 2 - 1].table(), of_sweep[-1].table()
        if real.shape != imaginary.shape:
            raise InputError(f"the imaginary part of the {self.name} is cut off.")
        column = self._column(printed[-1], real.shape[1])
        if column is None:
            return _peak_von_mises(real, imaginary)
        if self.name in _OSCILLATING:
            return np.asarray(np.hypot(real[:, column], imaginary[:, column]))
        if not np.array_equal(real, imaginary):
            raise SetupError(
                f"the {self.name} of a steady-state step have no amplitude. Read one of "
                f"{', '.join(_OSCILLATING)}, or choose another step."
            )
        return real[:, column]

    def read(self, text: str, path: Path) -> tuple[Array, list[str]]:
        """Return the values and their labels, from the ``text`` of the file at ``path``."""
        if not (every := read_blocks(text)):
            raise InputError("it has no block of results.")
        if not text.endswith("\n"):
            raise InputError("it is cut off in its last line.")
        printed = self._last_printed(self._fitting(every, path))
        component = "von Mises" if self.component == "mises" else self.component
        labels = [", ".join(filter(None, [row, component])) for row in printed[-1].row_labels()]
        if printed[-1].role is Role.HARMONIC:
            return self._amplitude(printed), labels
        table = printed[-1].table()
        column = self._column(printed[-1], table.shape[1])
        return _von_mises(table) if column is None else table[:, column], labels
