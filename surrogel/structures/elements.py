"""Beam-column elements with rotational springs at their ends, on the grid of a plane frame.

An element deforms in three ways: it stretches, and each end turns against the chord. Its forces
are the axial force and the two end moments, anticlockwise on the element.
"""

from dataclasses import dataclass

import numpy as np

from ..checks import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """The geometry of a frame, with its elements and unknowns numbered.

    The elements are the columns and then the beams, each from the ground up and from left to right.
    The unknowns are the horizontal movements of all joints, then the vertical ones, then the
    rotations. ``deformation`` takes them to the three deformations of each element.
    """

    heights: Array
    spans: Array
    lengths: Array
    deformation: Array

    @property
    def storeys(self) -> int:
        return len(self.heights)

    @property
    def lines(self) -> int:
        """The number of column lines."""
        return len(self.spans) + 1

    @property
    def joints(self) -> int:
        """The number of joints, which is also that of the columns: one stands under each."""
        return self.storeys * self.lines

    def floors(self, movements: Array) -> Array:
        """Return the mean horizontal movement of each floor's joints, on the last axis."""
        shape = (*movements.shape[:-1], self.storeys, self.lines)
        return np.asarray(movements[..., : self.joints].reshape(shape).mean(axis=-1))

    def drifts(self, floors: Array) -> Array:
        """Return each storey's sway over its height."""
        return np.diff(floors, axis=-1, prepend=0.0) / self.heights

    def beam_ends(self) -> np.ndarray:
        """Return the left joint of each beam. The right one has the next number."""
        return np.arange(self.joints).reshape(self.storeys, self.lines)[:, :-1].ravel()


def make_grid(heights: Array, spans: Array) -> Grid:
    lines = len(spans) + 1
    joints = len(heights) * lines
    # Each element is (start, end, length, cos, sin). A negative joint is the ground.
    elements = [(j - lines, j, heights[j // lines], 0.0, 1.0) for j in range(joints)]
    elements += [
        (j, j + 1, spans[j % lines], 1.0, 0.0) for j in range(joints) if j % lines < lines - 1
    ]
    deformation = np.zeros((len(elements), 3, 3, joints))
    for block, (start, end, length, cos, sin) in zip(deformation, elements, strict=True):
        for row, joint, sign in ((1, start, -1.0), (2, end, 1.0)):
            if joint >= 0:
                block[0, :2, joint] = sign * cos, sign * sin
                block[1:, :2, joint] = sign * sin / length, -sign * cos / length
                block[row, 2, joint] = 1.0
    lengths = np.array([element[2] for element in elements])
    return Grid(heights, spans, lengths, deformation.reshape(len(elements), 3, -1))


def fixity(springs: Array, bending: Array) -> Array:
    """Return the fixity factor: 1 for a rigid end and 0 for a pinned one. ``bending`` is EI / L."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + 3 * bending / springs)


def element_stiffness(axial: Array, bending: Array, start: Array, end: Array) -> Array:
    """Return 3 × 3 matrices from EA / L, EI / L and the fixities of the two ends."""
    stiffness = np.zeros((*axial.shape, 3, 3))
    factor = 6 * bending / (4 - start * end)
    stiffness[..., 0, 0] = axial
    stiffness[..., 1, 1] = 2 * factor * start
    stiffness[..., 2, 2] = 2 * factor * end
    stiffness[..., 1, 2] = stiffness[..., 2, 1] = factor * start * end
    return stiffness


def assemble(grid: Grid, elements: Array) -> Array:
    """Return the stiffness matrix of each frame of a batch."""
    flat = grid.deformation.reshape(-1, grid.deformation.shape[-1])
    return flat.T @ (elements @ grid.deformation).reshape(len(elements), *flat.shape)


def solve_static(
    grid: Grid, elements: Array, bending: Array, lateral: Array, uniform: Array
) -> tuple[Array, Array]:
    """Return the joints' movements and the elements' forces, under floor and beam loads."""
    beams = slice(grid.joints, None)
    left = grid.beam_ends()
    lengths = grid.lengths[beams]
    loads = np.zeros((len(elements), 3 * grid.joints))
    loads[:, : grid.joints] = np.repeat(lateral, grid.lines, axis=1) / grid.lines
    for joint in (left, left + 1):
        loads[:, grid.joints + joint] -= uniform * lengths / 2
    # The ends of a simply supported beam turn by wL³/24EI; only turning beyond that takes moment.
    unresisted = np.zeros((*elements.shape[:-1], 1))
    turn = uniform * lengths**2 / (24 * bending[:, beams])
    unresisted[:, beams, 1, 0], unresisted[:, beams, 2, 0] = -turn, turn
    loads += np.einsum("neik,eij->nj", elements @ unresisted, grid.deformation)
    moved = np.linalg.solve(assemble(grid, elements), loads[..., None])
    forces = elements @ (grid.deformation @ moved[:, None] - unresisted)
    return np.asarray(moved[..., 0], dtype=float), forces[..., 0]
