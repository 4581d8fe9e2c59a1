"""This module finds which members or failure modes govern, and their shares of Pf."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ...active.estimation.sampling import Simulation
from ...active.fits.emulator import Emulator
from ...active.fits.outputs import OutputMargin, slices
from ...checks import Array
from ...model.functions.remarks import Labels
from ...sampling.mixture import resample
from ...surrogate.protocol import INPUTS, Features

# So many failed samples are examined, which gives a share to about 0.01.
FAILURES = 2000
# An output is moved by this share of its scatter, to see how much it moves g.
OUTPUT_STEP = 1e-3
# So many members are given their labels, each from so many of its failed samples.
MOST_LABELLED, EXAMINED = 30, 5
# These names take the failures that no member or mode accounts for.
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


def named_failures(
    emulator: Emulator, sample: Simulation, names: Sequence[str], outputs: Emulator | None
) -> dict[str, Array]:
    """Return failed samples u of equal weight, by the name of the member or mode that governs.

    Where several fail at once, the one that is deepest in failure takes the sample. ``names`` are
    those of the emulator's margins. ``outputs`` is the fit of the solver's outputs, if any.
    """
    columns = sample.margins[: len(sample.u)]
    weights = sample.weights[: len(columns)] * (emulator.structure.combine(columns) <= 0)
    if not weights.any():
        return {}
    drawn = resample(weights, FAILURES, np.random.default_rng(0))
    # A failed sample at which the margins are safe lies where the runs of the model break down.
    by_margin = emulator.system.combine(columns[drawn]) <= 0
    broken, rows = drawn[~by_margin], drawn[by_margin]
    found = [BROKEN] * len(broken)
    if outputs and isinstance(margin := outputs.own[0], OutputMargin):
        for part in slices(len(rows), margin.outputs.shapes.size // 4 + 1):
            found += _by_outputs(margin, outputs.features(sample.u[rows[part]]))
    elif len(rows):
        found += _by_margins(emulator, columns[rows], names)
    u, owners = sample.u[np.concatenate([broken, rows])], np.array(found)
    return {name: u[owners == name] for name, _ in Counter(found).most_common()}


def shares_of_pf(failures: Mapping[str, Array]) -> dict[str, float]:
    """Return each member's or mode's share of Pf, the largest first."""
    if failures.keys() == {"g"}:  # With a single unnamed margin there is nothing to tell apart.
        return {}
    return {name: len(u) / FAILURES for name, u in failures.items()}


def member_labels(
    failures: Mapping[str, Array], outputs: Emulator | None, labels: Mapping[str, Labels]
) -> dict[str, str]:
    """Return names such as ``g[2]`` in the model's words, from the ``labels`` of its outputs.

    A margin may reorder or combine the outputs, so its index says nothing of theirs. A member is
    named after the one value that moves it most, if that is the same wherever it is examined.
    """
    margin = outputs.own[0] if outputs else None
    if not outputs or not isinstance(margin, OutputMargin) or not any(labels.values()):
        return {}
    columns = [
        (output, k)
        for output, length in margin.outputs.shapes.lengths.items()
        for k in range(length or 1)
    ]
    steps = OUTPUT_STEP * margin.outputs.fields[0].scatter[:, None]
    numbered = [name for name in failures if name.endswith("]") and " and " not in name]
    found = {}
    for name in numbered[:MOST_LABELLED]:
        stride = math.ceil(len(failures[name]) / EXAMINED)
        examined = failures[name][::stride]
        first, *others = margin.governing(outputs.features(examined), steps).tolist()
        output, k = columns[first]
        own = labels.get(output, ())
        is_clear = first >= 0 and all(other == first for other in others)
        if is_clear and len(own) == margin.outputs.shapes.lengths[output]:
            array = name.rpartition("[")[0]
            found[name] = f"{output if array == 'g' else array} ({own[k]})"
    # Members that follow one value keep their index, which tells them apart.
    times = Counter(found.values())
    return {name: text if times[text] == 1 else f"{name}, {text}" for name, text in found.items()}
