"""This module finds which members or failure modes govern, and their shares of Pf."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...active.estimation.sampling import Simulation
from ...active.fits.emulator import Emulator
from ...active.fits.outputs import OutputMargin, slices
from ...checks import Array
from ...sampling.mixture import resample
from ...surrogate.protocol import INPUTS, Features

# So many failed samples are examined, which gives a share to about 0.01.
FAILURES = 2000
# An output is moved by this share of its scatter, to see how much it moves g.
OUTPUT_STEP = 1e-3
# These labels take the failures that no member or mode accounts for.
BROKEN, UNDEFINED = "failed runs", "undefined margin"


def _short(name: str) -> str:
    return name.removeprefix("g.")


def _by_margins(emulator: Emulator, columns: Array, names: Sequence[str]) -> list[str]:
    """Return the name of the governing margins at each failed sample.

    The margins are compared in units of their scatter, as in `_by_outputs`.
    """
    scaled = columns / (columns.std(axis=0) + 1e-300)
    return [
        " and ".join(_short(names[k]) for k in emulator.system.governing(row)) for row in scaled
    ]


def _by_outputs(margin: OutputMargin, features: Features) -> list[str]:
    """Return the name of what governs at each failed sample, from the fitted solver outputs.

    A margin with several members is named with the index of its lowest. A margin that is a single
    number, and fails alone, is named after the output that moves it most where that says more.
    """
    fit = margin.outputs.fields[0]
    labels = margin.outputs.shapes.labels
    blocks = margin.in_scatters(margin.blocks(margin.best(features), features[INPUTS]))
    names = list(blocks)
    lowest = np.array([block.min(axis=0) for block in blocks.values()]).T
    cut_sets = [margin.structure.governing(row) for row in lowest]
    has_scalar_margin = any(len(block) == 1 for block in blocks.values())
    if has_scalar_margin and len(labels) > 1:
        outputs = margin.governing(features, OUTPUT_STEP * fit.scatter[:, None])
    else:
        outputs = np.full(len(lowest), -1)  # No output is singled out.

    def member(k: int, row: int, alone: bool) -> str:
        name = _short(names[k])
        block = blocks[names[k]]
        if len(block) > 1:
            return f"{name}[{block[:, row].argmin()}]"
        output = labels[outputs[row]] if alone and outputs[row] >= 0 else name
        if name == "g" or output.partition("[")[0] == name:
            return output
        return f"{name}: {output}" if output.endswith("]") else name

    found = []
    for row, cut_set in enumerate(cut_sets):
        if np.isnan(lowest[row]).any():
            found.append(UNDEFINED)
        else:
            found.append(" and ".join(member(k, row, alone=len(cut_set) == 1) for k in cut_set))
    return found


def governing(
    emulator: Emulator, sample: Simulation, names: Sequence[str], outputs: Emulator | None
) -> dict[str, float]:
    """Return each member's or mode's share of Pf, the largest first.

    Where several fail at once, the one that is deepest in failure takes the sample. ``names`` are
    those of the emulator's margins. ``outputs`` is the fit of the solver's outputs, if any.
    """
    columns = sample.margins[: len(sample.u)]
    weights = sample.weights[: len(columns)] * (emulator.structure.combine(columns) <= 0)
    if not weights.any():
        return {}
    rows = resample(weights, FAILURES, np.random.default_rng(0))
    # A failed sample at which the margins are safe lies where the runs of the model break down.
    rows = rows[emulator.system.combine(columns[rows]) <= 0]
    found = [BROKEN] * (FAILURES - len(rows))
    if outputs and isinstance(margin := outputs.own[0], OutputMargin):
        for part in slices(len(rows), margin.outputs.shapes.size // 4 + 1):
            found += _by_outputs(margin, outputs.features(sample.u[rows[part]]))
    elif len(rows):
        found += _by_margins(emulator, columns[rows], names)
    shares = {name: count / FAILURES for name, count in Counter(found).most_common()}
    # With a single unnamed margin there is nothing to tell apart.
    return {} if shares.keys() == {"g"} else shares
