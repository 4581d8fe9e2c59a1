"""Which step of the deck wrote each block of a CalculiX .dat file.

From version 2.21 on, the file says so. Of an older one, the blocks are matched to the deck.
"""

import math
from collections.abc import Sequence

from .calculix_blocks import SAME_TIME, SHAPES, Block, Role
from .calculix_deck import DeckStep, Procedure

_PROCEDURES = {Role.RESULT: Procedure.IN_TIME, Role.HARMONIC: Procedure.HARMONIC}


def _step_of_table(table: Block, steps: Sequence[DeckStep]) -> DeckStep | None:
    procedure = Procedure.FREQUENCY if table.name == "frequencies" else Procedure.BUCKLE
    for step in steps:
        if (step.procedure, step.tables_before) == (procedure, table.tables_before):
            return step
    return None


def _end_shapes(blocks: Sequence[Block], copies: int) -> None:
    """After a mode's ``copies`` of a block, any further one is a result of the next step."""
    shapes = [block for block in blocks if block.role in SHAPES]
    for block in shapes[copies:]:
        if block.role is Role.SHAPE_OR_RESULT:
            block.role = Role.RESULT


def settle_roles(own: Sequence[Block], tables: Sequence[Block], steps: Sequence[DeckStep]) -> None:
    """Tell the results among ``own``, the blocks of one name and set, from what surrounds a table.

    A step prints a block as often under its buckling load as for each mode. That number comes
    from the deck's ``steps``; without them it is taken to be 1 if the block follows the table.
    """
    _end_shapes([block for block in own if not block.tables_before], 1)  # *GREEN has no table
    for table in tables:
        before = [block for block in own if block.tables_before == table.tables_before]
        after = [block for block in own if block.tables_before == table.tables_before + 1]
        step = _step_of_table(table, steps)
        in_shapes = sum(block.role in SHAPES for block in after)
        copies = min(in_shapes, step.copies(own[0].name, own[0].group) if step else 1)
        _end_shapes(after, copies)
        if table.name != "buckling factors":
            continue
        if table.step is not None:
            under_load = [block for block in before if block.step == table.step]
        else:
            under_load = before[max(len(before) - copies, 0) :]
        for block in under_load:
            block.role = Role.BUCKLING_LOAD
            block.step = step.number if step else table.step


def _same(time: float, other: float) -> bool:
    return math.isclose(time, other, rel_tol=SAME_TIME / 2)


def _may_print(step: DeckStep, block: Block) -> bool:
    if (step.procedure, step.tables_before) != (_PROCEDURES[block.role], block.tables_before):
        return False
    at_an_end = _same(block.time, step.start) or _same(block.time, step.end)
    within = step.start < block.time < step.end or at_an_end
    return within and step.copies(block.name, block.group) > 0


def _comes_next(step: DeckStep, block: Block, taken: Sequence[Block]) -> bool:
    """Return whether ``block`` can follow those that have been ``taken`` for the step."""
    if not _may_print(step, block):
        return False
    if not taken:
        return True
    if block.time > taken[-1].time:
        return not _same(taken[-1].time, step.end)
    parts = 2 if block.role is Role.HARMONIC else 1
    at_one_time = parts * step.copies(block.name, block.group)
    is_full = len(taken) >= at_one_time and taken[-at_one_time].time == block.time
    return block.time == taken[-1].time and not is_full


def _share_out(results: Sequence[Block], steps: Sequence[DeckStep]) -> dict[int, list[Block]]:
    """Return the blocks of each step; none unless they fit the deck in just one way."""
    taken: dict[int, list[Block]] = {step.number: [] for step in steps}
    remaining = list(steps)
    for block in results:
        while remaining and not _comes_next(remaining[0], block, taken[remaining[0].number]):
            del remaining[0]
        if not remaining:
            return {}
        taken[remaining[0].number].append(block)
    for step in steps:
        later = (block for block in results if not _same(block.time, step.start))
        if not taken[step.number] and any(_may_print(step, block) for block in later):
            return {}  # one of the blocks that went to another step may be this step's
    return taken


def number_steps(own: Sequence[Block], steps: Sequence[DeckStep]) -> None:
    """Give their steps to the blocks of one name and set, as far as that is certain."""
    for block in own:
        if block.role is Role.TABLE and (step := _step_of_table(block, steps)):
            block.step = step.number
    results = [block for block in own if block.role in _PROCEDURES]
    for number, blocks in _share_out(results, steps).items():
        for block in blocks:
            block.step = number
