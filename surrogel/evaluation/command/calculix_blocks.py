"""The blocks of a CalculiX .dat file, and what each of them is: a result, a mode shape, ..."""

import enum
import itertools
import math
import re
from dataclasses import dataclass, field

import numpy as np

from ...checks import Array
from ...errors import InputError
from ...io.textfiles import parse_number

_HEADING = re.compile(r" *([a-z][^(]*?) *(?:\((.*)\))? *for set (\S+) and time +(\S+) *")
# The columns that number the rows, as the headings call them.
_NUMBERING = ("elem", "element", "integ.pnt.", "node")
# Banners are written in spaced capitals, and are compared without their spaces.
_BUCKLING, _EIGENVALUES = "BUCKLINGFACTOROUTPUT", "EIGENVALUEOUTPUT"
_MODE = re.compile(r"EIGENVALUENUMBER(\d+)")
_STEP = re.compile(r"STEP(\d+)")
_EXCITATION = re.compile(r"PARTICIPATIONFACTORSFORFREQUENCY(.+)\(CYCLES/TIME\)")
# A heading gives the time to seven digits.
SAME_TIME = 1e-6


class Role(enum.Enum):
    RESULT = enum.auto()
    # The eigenvalues of *FREQUENCY, *COMPLEX FREQUENCY or *BUCKLE.
    TABLE = enum.auto()
    # The real or the imaginary part of a response in *STEADY STATE DYNAMICS.
    HARMONIC = enum.auto()
    # The state under the load of a *BUCKLE step, which its factors multiply.
    BUCKLING_LOAD = enum.auto()
    SHAPE = enum.auto()
    # Up to CalculiX 2.20, nothing shows where the shapes of a step with a single mode end.
    SHAPE_OR_RESULT = enum.auto()


SHAPES = (Role.SHAPE, Role.SHAPE_OR_RESULT)


@dataclass
class Block:
    """A block is a heading with its rows. ``group`` is its set.

    The file says its ``step`` only from CalculiX 2.21 on.
    ``excitation`` counts the frequencies of harmonic steps, which two steps may have in common.
    ``numbering`` says what the whole numbers at the start of each row count.
    """

    name: str
    columns: list[str]
    role: Role
    step: int | None
    group: str = ""
    time: float = 0.0
    tables_before: int = 0
    excitation: int = 0
    by_nodal_diameter: bool = False
    numbering: tuple[str, ...] = ()
    rows: list[str] = field(default_factory=list)

    def table(self) -> Array:
        """Return the values, without node and element numbers or the tag of a shell's axes."""
        rows = [[c for c in row.split() if "." in c or "nan" in c.lower()] for row in self.rows]
        rows = [[cell for cell in row if "_" not in cell] for row in rows]
        widths = {len(row) for row in rows}
        if len(widths) != 1 or max(widths) < len(self.columns):
            raise InputError(f"the block of {self.name} is empty, cut off or ragged.")
        return np.array([list(map(_number, row)) for row in rows])

    def row_labels(self) -> list[str]:
        """Return what each row belongs to, such as "element 212, point 3". A total has none."""
        labels = []
        for row in self.rows:
            numbers = list(itertools.takewhile(str.isdigit, row.split()))
            if not numbers or len(numbers) != len(self.numbering):
                return []
            pairs = zip(self.numbering, numbers, strict=True)
            labels.append(", ".join(f"{counted} {number}" for counted, number in pairs))
        return labels

    def in_local_axes(self) -> bool:
        """Return whether a row ends in an L or in the name of an orientation, as these do."""
        endings = (row.split()[-1] for row in self.rows)
        return any(ending[0] not in "-0123456789" and ending != "NaN" for ending in endings)


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:  # Fortran leaves out the E of an exponent with three digits
        return parse_number(cell)


def _columns(listed: str) -> list[str]:
    """Return the names between a heading's first and last bracket, which may be two lists."""
    names = (name.strip() for name in re.split(r",|\)[^,]*\(", listed))
    return [name for name in names if name and name not in _NUMBERING]


def _numbering(listed: str) -> tuple[str, ...]:
    """Return what numbers the rows under such a heading. That of nodes does not say so."""
    if "integ.pnt." in listed:
        return "element", "point"
    return ("element",) if "elem" in listed else ("node",)


class _BlockParser:
    """This takes the lines in turn, and tells mode shapes from results under equal headings."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self._open: Block | None = None
        self._step: int | None = None
        self._frequency: float | None = None
        self._excitations = 0
        self._mode = 0
        # The blocks of the mode that is being read, if one is, and those of the mode before it.
        self._shapes: list[Block] | None = None
        self._earlier_shapes: list[Block] = []

    def take(self, line: str) -> None:
        if line.lstrip()[0] in "-0123456789" or line.lstrip().startswith("NaN"):
            if self._open:
                self._open.rows.append(line)
        elif heading := _HEADING.fullmatch(line):
            self._start_block(heading)
        else:
            self._take_banner(line.replace(" ", ""))

    def _take_banner(self, banner: str) -> None:
        block = self._open
        if block and (block.rows or "andtime" in banner):
            self._open = None
        if banner == _BUCKLING:
            self._start_table("buckling factors", ["factor"])
        elif banner == _EIGENVALUES:
            self._start_table("frequencies", ["eigenvalue", "radians", "cycles", "imaginary"])
        elif self._open and self._open.name == "frequencies" and "MODENO" in banner:
            self._take_table_heading(self._open, banner)
        elif mode := _MODE.fullmatch(banner):
            self._start_shapes(int(mode[1]))
        elif banner == "IMAGINARYPART" and self._shapes:
            self._start_shapes(self._mode + 1)
        elif step := _STEP.fullmatch(banner):
            self._step, self._shapes, self._frequency = int(step[1]), None, None
        elif excitation := _EXCITATION.fullmatch(banner):
            self._shapes, self._frequency = None, _number(excitation[1])
            self._excitations += 1

    def _start_table(self, name: str, columns: list[str]) -> None:
        self._open = Block(name, columns, Role.TABLE, self._step, numbering=("mode",))
        self.blocks.append(self._open)
        self._shapes, self._frequency = None, None

    def _take_table_heading(self, table: Block, heading: str) -> None:
        table.by_nodal_diameter = heading.startswith("NODAL")
        if table.by_nodal_diameter:
            table.numbering = "nodal diameter", "mode"
        if "EIGENVALUE" not in heading:  # *COMPLEX FREQUENCY has no such column
            table.columns.remove("eigenvalue")

    def _start_shapes(self, mode: int) -> None:
        follows_a_mode = self._shapes is not None and mode > 1
        self._earlier_shapes = (self._shapes or []) if follows_a_mode else []
        for block in self._earlier_shapes:
            block.role = Role.SHAPE
        self._open, self._shapes, self._mode = None, [], mode

    def _start_block(self, heading: re.Match[str]) -> None:
        name, listed, group, time = heading.groups(default="")
        block = Block(name, _columns(listed), Role.RESULT, self._step, group, _number(time))
        block.numbering = _numbering(listed)
        if self._shapes is not None and (role := self._role_in_mode(block, self._shapes)):
            block.role = role
            self._shapes.append(block)
        else:
            self._shapes = None
        frequency = self._frequency
        if frequency is not None and math.isclose(block.time, frequency, rel_tol=SAME_TIME):
            block.role, block.excitation = Role.HARMONIC, self._excitations
        else:
            self._frequency = None
        self.blocks.append(block)
        self._open = block

    def _role_in_mode(self, block: Block, shapes: list[Block]) -> Role | None:
        """Return the block's role, or None if the shapes have ended and it is the next step's."""
        if not shapes or block.step is not None:
            return Role.SHAPE
        if self._earlier_shapes:
            return Role.SHAPE if len(shapes) < len(self._earlier_shapes) else None
        return Role.SHAPE_OR_RESULT if block.time == shapes[0].time else None


def _continues(table: Block, earlier: Block) -> bool:
    """Return whether a table is of the next nodal diameter, in a step with cyclic symmetry."""
    alike = (table.step, table.columns) == (earlier.step, earlier.columns)
    if not (alike and table.by_nodal_diameter and earlier.by_nodal_diameter):
        return False
    if not table.rows or not earlier.rows:
        return True
    return int(table.rows[0].split()[0]) > int(earlier.rows[-1].split()[0])


def read_blocks(text: str) -> list[Block]:
    """Return the blocks in order, with one table of eigenvalues for each step that has any."""
    parser = _BlockParser()
    for line in filter(str.strip, text.splitlines()):
        parser.take(line)
    blocks: list[Block] = []
    tables: list[Block] = []
    for block in parser.blocks:
        if tables and _continues(block, tables[-1]):
            tables[-1].rows += block.rows
            continue
        block.tables_before = len(tables)
        blocks.append(block)
        if block.role is Role.TABLE:
            tables.append(block)
    return blocks
