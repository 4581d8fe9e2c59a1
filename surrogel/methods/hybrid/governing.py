"""Which member or mode fails, with its share of Pf."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...active.estimation.sampling import Simulation
from ...active.fits.emulator import Emulator
from ...active.fits.outputs import OutputMargin, slices
from ...checks import Array
from ...sampling.mixture import resample
from ...surrogate.protocol import INPUTS, Views

# Failures that are looked at: a share is then known to about 0.01.
FAILURES = 2000
BROKEN, UNDEFINED = "failed runs", "undefined margin"


def _short(name: str) -> str:
    return name.removeprefix("g.")


def _by_margins(emulator: Emulator, columns: Array, names: Sequence[str]) -> list[str]:
    """Each margin counts in units of its scatter, as on the outputs."""
    scaled = columns / (columns.std(axis=0) + 1e-300)
    return [
        " and ".join(_short(names[k]) for k in emulator.system.governing(row)) for row in scaled
    ]


def _by_outputs(margin: OutputMargin, views: Views) -> list[str]:
    """A margin's member by its index; a lone margin by the output that moves it most."""
    one, labels = margin.outputs.fields[0], margin.outputs.shapes.labels
    blocks = margin.in_scatters(margin.blocks(margin.best(views), views[INPUTS]))
    names, least = list(blocks), np.array([block.min(axis=0) for block in blocks.values()]).T
    sets = [margin.structure.governing(row) for row in least]
    lone = any(len(block) == 1 for block in blocks.values()) and len(labels) > 1
    outputs = margin.governing(views, 1e-3 * one.scatter[:, None]) if lone else [-1] * len(least)

    def member(k: int, row: int, alone: bool) -> str:
        name, block = _short(names[k]), blocks[names[k]]
        if len(block) > 1:
            return f"{name}[{block[:, row].argmin()}]"
        output = labels[outputs[row]] if alone and outputs[row] >= 0 else name
        if name == "g" or output.partition("[")[0] == name:
            return output
        return f"{name}: {output}" if output.endswith("]") else name

    return [
        UNDEFINED
        if np.isnan(least[row]).any()
        else " and ".join(member(k, row, len(cut) == 1) for k in cut)
        for row, cut in enumerate(sets)
    ]


def governing(
    emulator: Emulator, sample: Simulation, names: Sequence[str], outputs: Emulator | None
) -> dict[str, float]:
    """The largest share first. Where several fail at once, the deepest in failure takes it.

    ``names`` are those of the emulator's margins, and ``outputs`` is the fit of a solver's.
    """
    columns = sample.margins[: len(sample.u)]
    weights = sample.weights[: len(columns)] * (emulator.structure.combine(columns) <= 0)
    if not weights.any():
        return {}
    rows = resample(weights, FAILURES, np.random.default_rng(0))
    rows = rows[emulator.system.combine(columns[rows]) <= 0]
    found = [BROKEN] * (FAILURES - len(rows))
    if outputs and isinstance(margin := outputs.own[0], OutputMargin):
        for part in slices(len(rows), margin.outputs.shapes.size // 4 + 1):
            found += _by_outputs(margin, outputs.views(sample.u[rows[part]]))
    elif len(rows):
        found += _by_margins(emulator, columns[rows], names)
    shares = {name: count / FAILURES for name, count in Counter(found).most_common()}
    return {} if shares.keys() == {"g"} else shares
