"""Modes of a frame, and its response to ground motion by exact integration of each mode."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from ..checks import Array
from .elements import Grid

# Steps in the leading mode's period. With peaks interpolated, more change a drift by under 0.1%.
STEPS_PER_PERIOD = 40
# A frame that would need more is so stiff that it follows the ground, whose peaks are on the steps.
MOST_SUBSTEPS = 32
# Modes that move the floors by less than this share of the leading mode are not integrated.
NEGLIGIBLE = 1e-8


@dataclass(frozen=True, eq=False)
class Modal:
    """Every mode of each frame of a batch, slowest first. Axes: frame, mode, floor."""

    frequencies: Array  # rad/s
    shapes: Array  # mean movement of each floor, for unit modal mass
    participation: Array
    sway: np.ndarray  # the modes in which floors move as a whole, one for each storey


def solve_modes(grid: Grid, stiffness: Array, masses: Array) -> Modal:
    """Solve the eigenproblem of each frame.

    Only horizontal movements carry mass, so the other unknowns are condensed out exactly.
    """
    n = grid.joints
    coupling = stiffness[:, n:, :n]
    relief = coupling.swapaxes(1, 2) @ np.linalg.solve(stiffness[:, n:, n:], coupling)
    root_masses = np.sqrt(np.repeat(masses, grid.lines, axis=1) / grid.lines)[:, None, :]
    condensed = stiffness[:, :n, :n] - relief
    squares, vectors = np.linalg.eigh(condensed / root_masses / root_masses.swapaxes(1, 2))
    shapes = grid.floors(vectors.swapaxes(1, 2) / root_masses)
    # In the other modes the beams stretch, and the joints of a floor move against each other.
    floor_share = (shapes**2 * masses[:, None, :]).sum(axis=2)
    sway = np.sort(np.argsort(-floor_share, axis=1)[:, : grid.storeys], axis=1)
    participation = (shapes * masses[:, None, :]).sum(axis=2)
    return Modal(np.sqrt(squares), shapes, participation, sway)


def rayleigh_ratios(modal: Modal, damping: Array, modes: tuple[int, int]) -> Array:
    """Return each mode's damping ratio under C = aM + bK, given that of two sway modes."""
    first, second = (
        np.take_along_axis(modal.frequencies, modal.sway[:, [mode - 1]], axis=1) for mode in modes
    )
    spread = first * second / modal.frequencies + modal.frequencies
    return np.asarray(damping * spread / (first + second))


def oscillator_filters(angles: Array, ratios: Array) -> tuple[Array, Array, Array]:
    """Return recurrences for q'' + 2ζω q' + ω² q = p, with time in steps, so ω is an angle.

    They are exact for a load that is linear between steps. Returns the numerators and
    denominators for ``lfilter``, and its initial state for a start from rest when p(0) = 1.
    """
    system = np.zeros((len(angles), 4, 4))  # the state is q, q', p, p'
    system[:, 0, 1] = system[:, 1, 2] = system[:, 2, 3] = 1.0
    system[:, 1, 0], system[:, 1, 1] = -(angles**2), -2 * ratios * angles
    step = linalg.expm(system).transpose(1, 2, 0)
    (a, b), (c, d) = step[:2, :2]
    before, after = step[:2, 2] - step[:2, 3], step[:2, 3]
    carried = b * after[1] - d * after[0]
    return (
        np.column_stack([after[0], before[0] + carried, b * before[1] - d * before[0]]),
        np.column_stack([np.ones_like(a), -(a + d), a * d - b * c]),
        -np.column_stack([after[0], carried]),
    )


def responses(
    modal: Modal, ratios: Array, outputs: Array, ground: Array, dt: float, *, refine: bool
) -> Iterator[Array]:
    """Yield each frame's history (floor, step) of a quantity with the modal values ``outputs``.

    With ``refine`` the steps are divided as far as the frame's own periods need, so that its
    result does not depend on the rest of the batch.
    """
    weights = outputs * modal.participation[..., None]
    static = np.abs(weights) / modal.frequencies[..., None] ** 2
    shares = (static / static.max(axis=1, keepdims=True).clip(min=1e-300)).max(axis=2)
    kept = shares > NEGLIGIBLE
    # A mode's error at a peak goes as its share times the cube of its angle in one step.
    fastest = (modal.frequencies * np.cbrt(shares)).max(axis=1)
    needed = np.ceil(STEPS_PER_PERIOD * dt * fastest / (2 * np.pi))
    divisions = np.clip(needed, 1, MOST_SUBSTEPS if refine else 1).astype(int)
    loads = {n: _subdivide(-ground, n) * (dt / n) ** 2 for n in np.unique(divisions)}
    angles = modal.frequencies * dt / divisions[:, None]
    filters = zip(*oscillator_filters(angles[kept], ratios[kept]), strict=True)
    for division, weight, used in zip(divisions, weights, kept, strict=True):
        load = loads[division]
        coordinates = np.empty((used.sum(), len(load)))
        for row in coordinates:
            numerator, denominator, rest = next(filters)
            row[:] = signal.lfilter(numerator, denominator, load, zi=rest * load[0])[0]
        yield weight[used].T @ coordinates


def _subdivide(values: Array, parts: int) -> Array:
    steps = np.arange((len(values) - 1) * parts + 1) / parts
    return np.interp(steps, np.arange(len(values)), values)


def peaks(histories: Array) -> Array:
    """Return the greatest magnitude in each row, read between the steps from a parabola.

    Read on the steps alone it would ripple as the period changes, and mislead a gradient.
    """
    size = np.abs(histories)
    greatest = np.asarray(size.max(axis=1))
    near_top = size[:, 1:-1] > 0.97 * greatest[:, None]  # a lower crest cannot overtake
    row, step = np.divmod(np.flatnonzero(near_top), near_top.shape[1] or 1)
    before, middle, after = size[row, step], size[row, step + 1], size[row, step + 2]
    crest = (middle > before) & (middle >= after)
    rise = (after - before)[crest] ** 2 / (8 * (2 * middle - before - after)[crest])
    np.maximum.at(greatest, row[crest], middle[crest] + rise)
    return greatest
