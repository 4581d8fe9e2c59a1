"""A linear plane frame of any number of bays and storeys, with semi-rigid connections."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..checks import Array, count, number, strict_options
from ..errors import InputError
from . import dynamics, elements
from .batch import (
    Quantity,
    batch_shape,
    batched,
    chunks,
    each,
    finite,
    joined,
    positive,
    require,
    table,
)
from .ground_motion import GroundMotion

T = TypeVar("T")
ByStorey: TypeAlias = T | Sequence[T | Sequence[T]]

# With no fixity above this at the base or on a beam, the sway stiffness is lost in rounding.
PINNED = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Section:
    """The cross-section of a member of a `Frame`.

    Parameters
    ----------
    area, inertia
        Its area and its second moment of area: numbers, or 1-D arrays over a batch of frames.

    Examples
    --------
    >>> import surrogel as sg
    >>> sg.structures.Section(area=0.012, inertia=1.5e-4)
    Section(area=0.012, inertia=0.00015)
    """

    area: Quantity
    inertia: Quantity


@dataclass(frozen=True, eq=False)
class FrameSolution:
    """What `Frame.solve` returns. A batch adds a first axis to each array.

    Attributes
    ----------
    displacements
        The mean sway of each floor's joints.
    drifts
        Each storey's sway over its height.
    column_forces
        Of shape (storey, column); tension is positive.
    column_moments, beam_moments
        Of shape (storey, column, end) and (floor, bay, end). They act anticlockwise on the ends of
        a member, lower or left first.

    Examples
    --------
    >>> import surrogel as sg
    >>> bar = sg.structures.Section(area=1e-2, inertia=2e-4)
    >>> frame = sg.structures.Frame(bays=[6], storeys=[4], modulus=2e11, columns=bar, beams=bar)
    >>> frame.solve(beam_loads=1e3).column_forces.round()
    array([[-3000., -3000.]])
    """

    displacements: Array
    drifts: Array
    column_forces: Array
    column_moments: Array
    beam_moments: Array


@dataclass(frozen=True, eq=False)
class FrameModes:
    """What `Frame.modes` returns, longest period first. A batch adds a first axis to each array.

    Attributes
    ----------
    periods
        Of each sway mode.
    shapes
        Of shape (mode, floor), the largest entry of each being 1.
    mass_shares
        Each mode's effective mass over the total mass.

    Examples
    --------
    >>> import surrogel as sg
    >>> bar = sg.structures.Section(area=1e-2, inertia=2e-4)
    >>> frame = sg.structures.Frame(
    ...     bays=[6], storeys=[4, 4], modulus=2e11, columns=bar, beams=bar, masses=2e4
    ... )
    >>> frame.modes().mass_shares.round(2)
    array([0.88, 0.12])
    """

    periods: Array
    shapes: Array
    mass_shares: Array


@dataclass(frozen=True, eq=False)
class FrameHistory:
    """What `Frame.time_history` returns: the response relative to the ground.

    Attributes
    ----------
    times
        Those of the record.
    displacements
        Of shape (time, floor), after the axis of a batch.
    drifts
        Sway over height, of shape (time, storey), after the axis of a batch.

    Examples
    --------
    >>> import surrogel as sg
    >>> bar = sg.structures.Section(area=1e-2, inertia=2e-4)
    >>> frame = sg.structures.Frame(
    ...     bays=[6], storeys=[4, 4], modulus=2e11, columns=bar, beams=bar, masses=2e4
    ... )
    >>> frame.time_history(sg.structures.synthetic_record(peak=3, rng=0), damping=0.05).drifts.shape
    (2001, 2)
    """

    times: Array
    displacements: Array
    drifts: Array


class Frame:
    """A rectangular frame of continuous columns, and beams joined to them by rotational springs.

    Any property or load may be a 1-D array over a batch of frames, which then is the first axis
    of every result. A list runs over storeys or members.

    Parameters
    ----------
    bays, storeys
        The spans from the left, and the heights from the ground.
    modulus
        Young's modulus: one value, or a list with one for each storey.
    columns, beams
        One `Section`, or a list with an entry for each storey. That entry may be a list with one
        for each member.
    masses
        Of the floors, given as ``modulus`` is. Statics need none.
    connections
        The moment per radian at both ends of a beam, given as ``beams`` is. Infinite is rigid, and
        0 is pinned.
    base
        The same under the columns: one value, or a list with one for each.

    Examples
    --------
    >>> import surrogel as sg
    >>> bar = sg.structures.Section(area=1e-2, inertia=2e-4)
    >>> frame = sg.structures.Frame(
    ...     bays=[6.0], storeys=[3.5, 3.5], modulus=2e11, columns=bar, beams=bar, masses=2e4
    ... )
    >>> frame.modes().periods.round(3)
    array([0.481, 0.137])
    >>> record = sg.structures.synthetic_record(peak=3.0, rng=0)
    >>> frame.peak_drifts(record, damping=0.05).round(3)
    array([0.005, 0.007])
    """

    @strict_options
    def __init__(
        self,
        *,
        bays: Sequence[float],
        storeys: Sequence[float],
        modulus: Quantity | Sequence[Quantity],
        columns: ByStorey[Section],
        beams: ByStorey[Section],
        masses: Quantity | Sequence[Quantity] | None = None,
        connections: ByStorey[Quantity] = math.inf,
        base: Quantity | Sequence[Quantity] = math.inf,
    ) -> None:
        grid = self._grid = elements.make_grid(_sizes("storeys", storeys), _sizes("bays", bays))
        sections = [
            *self._by_member("columns", columns, grid.lines),
            *self._by_member("beams", beams, grid.lines - 1),
        ]
        for section in sections:
            if not isinstance(section, Section):
                raise InputError(
                    "columns and beams take a Section, such as sg.structures.Section(area=0.01, "
                    f"inertia=2e-4), got {section!r}."
                )
        self._areas = [positive("area", section.area) for section in sections]
        self._inertias = [positive("inertia", section.inertia) for section in sections]
        moduli = [positive("modulus", value) for value in self._by_storey("modulus", modulus)]
        column_moduli = [value for value in moduli for _ in range(grid.lines)]
        beam_moduli = [value for value in moduli for _ in range(grid.lines - 1)]
        self._moduli = column_moduli + beam_moduli
        self._masses = []
        if masses is not None:
            self._masses = [positive("masses", m) for m in self._by_storey("masses", masses)]
        self._base = [_spring("base", k) for k in each("base", base, grid.lines, "column")]
        springs = self._by_member("connections", connections, grid.lines - 1)
        self._connections = [_spring("connections", k) for k in springs]
        self._batch_shape()  # refuses arrays of different lengths

    def __repr__(self) -> str:
        return f"<Frame: bays {self._grid.spans.tolist()}, storeys {self._grid.heights.tolist()}>"

    @strict_options
    def solve(
        self, *, lateral: Quantity | Sequence[Quantity] = 0.0, beam_loads: ByStorey[Quantity] = 0.0
    ) -> FrameSolution:
        """The static response.

        Parameters
        ----------
        lateral
            The force to the right on each floor: one value, or a list with one for each.
        beam_loads
            The load per length down on the beams, given as ``beams`` is.

        Returns
        -------
        FrameSolution
            Displacements, drifts, forces and moments.
        """
        grid = self._grid
        forces = [finite("lateral", force) for force in self._by_storey("lateral", lateral)]
        loads = self._by_member("beam_loads", beam_loads, grid.lines - 1)
        uniform = [finite("beam_loads", load) for load in loads]
        shape = self._batch_shape(*forces, *uniform)
        parts = [
            elements.solve_static(grid, stiffness, bending, table(forces, at), table(uniform, at))
            for at, stiffness, bending in self._elements(shape)
        ]
        movements, member_forces = (joined(part, shape) for part in zip(*parts, strict=True))
        columns = member_forces[..., : grid.joints, :].reshape(*shape, grid.storeys, grid.lines, 3)
        beams = member_forces[..., grid.joints :, :].reshape(
            *shape, grid.storeys, grid.lines - 1, 3
        )
        floors = grid.floors(movements)
        return FrameSolution(
            floors, grid.drifts(floors), columns[..., 0], columns[..., 1:], beams[..., 1:]
        )

    def modes(self) -> FrameModes:
        """The sway modes, one for each storey. The frame needs ``masses``.

        Returns
        -------
        FrameModes
            Periods, shapes and effective masses.
        """
        shape = self._batch_shape()
        parts = []
        for rows, modal in self._modal(shape):
            sway = np.arange(len(modal.sway))[:, None], modal.sway
            shapes = modal.shapes[sway]
            largest = np.take_along_axis(shapes, np.abs(shapes).argmax(axis=2)[..., None], axis=2)
            total = table(self._masses, rows).sum(axis=1, keepdims=True)
            periods = 2 * np.pi / modal.frequencies[sway]
            parts.append((periods, shapes / largest, modal.participation[sway] ** 2 / total))
        return FrameModes(*(joined(part, shape) for part in zip(*parts, strict=True)))

    @strict_options
    def time_history(
        self,
        record: GroundMotion,
        *,
        damping: Quantity,
        damping_modes: tuple[int, int] | None = None,
        scale: Quantity = 1.0,
    ) -> FrameHistory:
        """The response from rest to a ground motion. Each mode is integrated exactly.

        Parameters
        ----------
        record
            A `GroundMotion`.
        damping
            The ratio of Rayleigh damping (0.05 for 5%) in the ``damping_modes``.
        damping_modes
            Two modes, counted from 1; by default the first and second.
        scale
            A factor on the record.

        Returns
        -------
        FrameHistory
            Displacements and drifts at the times of the record.
        """
        shape, histories = self._histories(record, damping, damping_modes, scale, drifts=False)
        size = len(record.times), self._grid.storeys
        floors = np.array([history.T for history in histories]).reshape(*shape, *size)
        return FrameHistory(record.times, floors, self._grid.drifts(floors))

    @strict_options
    def peak_drifts(
        self,
        record: GroundMotion,
        *,
        damping: Quantity,
        damping_modes: tuple[int, int] | None = None,
        scale: Quantity = 1.0,
    ) -> Array:
        """The greatest drifts in the response of `time_history`, without keeping a history.

        Parameters
        ----------
        record, damping, damping_modes, scale
            As for `time_history`.

        Returns
        -------
        numpy.ndarray
            Each storey's greatest sway over its height. Peaks between the record's steps are found.
        """
        shape, histories = self._histories(record, damping, damping_modes, scale, drifts=True)
        drifts = np.array([dynamics.peaks(history) for history in histories])
        return drifts.reshape(*shape, self._grid.storeys)

    def _histories(
        self, record: GroundMotion, damping: Quantity, modes: Any, scale: Quantity, *, drifts: bool
    ) -> tuple[tuple[int, ...], Iterator[Array]]:
        """Return the batch's shape, and each frame's history of drifts or of displacements."""
        if not isinstance(record, GroundMotion):
            raise InputError(
                "record must be a GroundMotion, from read_record(path, scale=...), "
                f"synthetic_record(...) or GroundMotion(values, dt=...); got {type(record)}."
            )
        ratio = finite("damping", damping)
        factor = finite("scale", scale)
        require("damping", ratio, (ratio >= 0) & (ratio < 1), "from 0 to below 1 (0.05 for 5%)")
        damped_modes = self._damping_modes(modes)
        shape = self._batch_shape(ratio, factor)

        def histories() -> Iterator[Array]:
            for rows, modal in self._modal(shape):
                ratios = dynamics.rayleigh_ratios(modal, table([ratio], rows), damped_modes)
                outputs = self._grid.drifts(modal.shapes) if drifts else modal.shapes
                outputs = outputs * table([factor], rows)[..., None]
                yield from dynamics.responses(
                    modal, ratios, outputs, record.acceleration, record.dt, refine=drifts
                )

        return shape, histories()

    def _damping_modes(self, modes: Any) -> tuple[int, int]:
        storeys = self._grid.storeys
        if modes is None:
            return 1, min(2, storeys)
        if isinstance(modes, list | tuple) and len(modes) == 2:
            first, second = (count("A damping mode", mode) for mode in modes)
            if max(first, second) <= storeys:
                return first, second
        raise InputError(
            f"damping_modes must be two mode numbers from 1 to {storeys}, got {modes!r}."
        )

    def _by_storey(self, name: str, value: object) -> list[object]:
        return each(name, value, self._grid.storeys, "storey")

    def _by_member(self, name: str, value: object, size: int) -> list[Any]:
        """Return an entry for each member, storey by storey, with ``size`` members in a storey."""
        entries = []
        for storey, row in enumerate(self._by_storey(name, value), 1):
            entries += each(f"{name} in storey {storey}", row, size, "member")
        return entries

    def _batch_shape(self, *more: Array) -> tuple[int, ...]:
        """Return the shape of the batch that the frame's properties and these arrays make."""
        sections = *self._areas, *self._inertias, *self._moduli
        return batch_shape([*sections, *self._masses, *self._base, *self._connections, *more])

    def _elements(self, shape: tuple[int, ...]) -> Iterator[tuple[slice, Array, Array]]:
        """Yield each chunk of the batch: its rows, the elements' stiffness and their EI / L."""
        grid = self._grid
        for rows in chunks(shape, grid.deformation.size):
            per_length = table(self._moduli, rows) / grid.lengths
            bending = per_length * table(self._inertias, rows)
            feet = elements.fixity(table(self._base, rows), bending[:, : grid.lines])
            beams = elements.fixity(table(self._connections, rows), bending[:, grid.joints :])
            if (np.hstack([feet, beams]).max(axis=1) < PINNED).any():
                raise InputError(
                    "The frame is a mechanism: with its base and all its connections pinned, "
                    "nothing resists sway. Give base or connections a stiffness above 0."
                )
            start, end = np.ones_like(bending), np.ones_like(bending)
            start[:, : grid.lines] = feet
            start[:, grid.joints :] = end[:, grid.joints :] = beams
            axial = per_length * table(self._areas, rows)
            yield rows, elements.element_stiffness(axial, bending, start, end), bending

    def _modal(self, shape: tuple[int, ...]) -> Iterator[tuple[slice, dynamics.Modal]]:
        if not self._masses:
            raise InputError(
                "A frame needs masses for its modes and time histories. Give the mass of each "
                "floor as Frame(..., masses=...)."
            )
        for rows, stiffness, _ in self._elements(shape):
            matrices = elements.assemble(self._grid, stiffness)
            yield rows, dynamics.solve_modes(self._grid, matrices, table(self._masses, rows))


def _sizes(name: str, values: Sequence[float]) -> Array:
    if not isinstance(values, list | tuple | np.ndarray) or not len(values):
        raise InputError(f"{name} must be a list of lengths, such as [4, 4], got {values!r}.")
    return np.array([number(f"Each of {name}", value, above=0) for value in values])


def _spring(name: str, value: object) -> Array:
    array = batched(name, value)
    return np.abs(require(name, array, array >= 0, "at least 0 (0 is pinned, inf is rigid)"))
