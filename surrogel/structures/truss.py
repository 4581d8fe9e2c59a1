"""Linear pin-jointed trusses in two or three dimensions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ..checks import Array, choice, number, strict_options, suggest
from ..errors import InputError
from ..io.labels import by_label, is_series
from .batch import Quantity, batch_shape, chunks, each, finite, joined, positive, table

Pairs: TypeAlias = Sequence[Sequence[Any]]
Property: TypeAlias = Quantity | Sequence[Quantity] | Mapping[str, Quantity]

# A unit movement of the nodes that stretches the members by less than this is a mechanism: the
# stiffness against it is its square, which is lost in rounding.
MECHANISM = 1e-6


class Truss:
    """The geometry of a pin-jointed truss, which `solve` analyses for any sections and loads.

    ``members`` then holds the pairs in the order of the results, and ``lengths`` their lengths.
    A mechanism is refused.

    Parameters
    ----------
    nodes
        Maps names to two or three coordinates.
    members
        Lists pairs of nodes, or maps the names of groups to such lists.
    supports
        Maps nodes to their held axes, such as ``"xy"``.

    Examples
    --------
    >>> import surrogel as sg
    >>> nodes, members = {"a": (0, 0), "b": (8, 0), "top": (4, 3)}, [("a", "top"), ("b", "top")]
    >>> truss = sg.structures.Truss(nodes, members, supports={"a": "xy", "b": "xy"})
    >>> truss.solve(modulus=200e9, area=1e-3, loads={"top": (0, -6e3)}).forces
    array([-5000., -5000.])
    """

    @strict_options
    def __init__(
        self,
        nodes: Mapping[Any, Sequence[float]],
        members: Pairs | Mapping[str, Pairs],
        supports: Mapping[Any, str],
    ) -> None:
        points = _coordinates(nodes)
        self._index = {name: index for index, name in enumerate(nodes)}
        self._axes = "xyz"[: points.shape[1]]
        groups = members if isinstance(members, Mapping) else {"": members}
        self._groups = [name for name, pairs in groups.items() for _ in pairs]
        self.members = tuple(_pair(pair) for pairs in groups.values() for pair in pairs)
        if not self.members:
            raise InputError("A truss needs at least one member.")
        self.lengths, self._compatibility = self._geometry(points)
        self._free = self._free_axes(supports)
        self._refuse_mechanism()

    def __repr__(self) -> str:
        return f"<Truss: {len(self._index)} nodes, {len(self.members)} members>"

    @strict_options
    def solve(
        self, *, modulus: Property, area: Property, loads: Mapping[Any, Sequence[Quantity]]
    ) -> "TrussSolution":
        """The linear static response.

        Each value, and each component of a load, is a number or a 1-D array that runs over a batch
        of trusses.

        Parameters
        ----------
        modulus, area
            One value for all members, a list with a value for each member, or a dict with a value
            for each group.
        loads
            Maps nodes to the components of a force.

        Returns
        -------
        TrussSolution
            Member forces, stresses, displacements and reactions.
        """
        moduli = self._by_member("modulus", modulus)
        areas = self._by_member("area", area)
        applied = self._by_axis(loads)
        shape = batch_shape([*moduli, *areas, *applied])
        compatibility = self._compatibility[:, self._free]
        parts = []
        for rows in chunks(shape, compatibility.size):
            sections = table(areas, rows)
            load = table(applied, rows)
            axial_stiffness = table(moduli, rows) * sections / self.lengths
            stiffness = (compatibility.T * axial_stiffness[:, None, :]) @ compatibility
            displacements = np.zeros_like(load)
            free_loads = load[:, self._free, None]
            displacements[:, self._free] = np.linalg.solve(stiffness, free_loads)[..., 0]
            forces = axial_stiffness * (displacements @ self._compatibility.T)
            reactions = np.where(self._free, 0.0, forces @ self._compatibility - load)
            parts.append((forces, forces / sections, displacements, reactions))
        forces, stresses, displacements, reactions = (
            joined(p, shape) for p in zip(*parts, strict=True)
        )
        return TrussSolution(forces, stresses, displacements, reactions, self)

    def _node(self, node: Hashable) -> int:
        if node not in self._index:
            names = [repr(name) for name in self._index]
            raise InputError(f"The truss has no node {node!r}. Its nodes are {', '.join(names)}.")
        return self._index[node]

    def _position(self, node: Hashable, axis: str) -> int:
        """Return the index of a node's degree of freedom along an axis."""
        axis = choice("axis", axis.lower() if isinstance(axis, str) else axis, self._axes)
        return self._node(node) * len(self._axes) + self._axes.index(axis)

    def _geometry(self, points: Array) -> tuple[Array, Array]:
        """Return the members' lengths, and the matrix from displacements to their extensions."""
        ends = np.array([[self._node(node) for node in pair] for pair in self.members])
        spans = points[ends[:, 1]] - points[ends[:, 0]]
        lengths = np.linalg.norm(spans, axis=1)
        if lengths.min() == 0:
            raise InputError(
                f"The member {self.members[lengths.argmin()]} has no length, because its two nodes "
                "are at the same place."
            )
        compatibility = np.zeros((len(ends), *points.shape))
        compatibility[np.arange(len(ends)), ends[:, 1]] = spans / lengths[:, None]
        compatibility[np.arange(len(ends)), ends[:, 0]] = -spans / lengths[:, None]
        lengths.flags.writeable = False
        return lengths, compatibility.reshape(len(ends), -1)

    def _free_axes(self, supports: Mapping[Any, str]) -> np.ndarray:
        """Return a mask of the degrees of freedom that no support holds."""
        if not isinstance(supports, Mapping) or not all(
            isinstance(axes, str) and set(axes.lower()) <= set(self._axes)
            for axes in supports.values()
        ):
            raise InputError(
                f"supports must map nodes to their held axes, such as {self._axes!r} or 'y', "
                f"got {supports!r}."
            )
        free = np.ones(self._compatibility.shape[1], dtype=bool)
        for node, axes in supports.items():
            free[[self._position(node, axis) for axis in axes]] = False
        return free

    def _refuse_mechanism(self) -> None:
        """Refuse a mechanism. With positive sections that depends on the geometry alone."""
        _, values, movements = np.linalg.svd(self._compatibility[:, self._free])
        loose = movements[np.count_nonzero(values > MECHANISM) :]
        if len(loose):
            position = np.flatnonzero(self._free)[np.square(loose).sum(axis=0).argmax()]
            node, axis = divmod(int(position), len(self._axes))
            raise InputError(
                f"The truss is a mechanism: node {list(self._index)[node]!r} can move along "
                f"{self._axes[axis]} without stretching a member. Add members or supports "
                f"(at least {len(loose)})."
            )

    def _by_member(self, name: str, value: Property) -> list[Array]:
        """Return a checked value of the property for each member."""
        given: Any = value
        if is_series(given) and any(label in self._groups for label in given.index):
            value = by_label(name, given)  # any other Series runs over the batch
        if not isinstance(value, Mapping):
            entries = each(name, value, len(self.members), "member")
            labels = [f"{name} of member {pair}" for pair in self.members]
            return [positive(*entry) for entry in zip(labels, entries, strict=True)]
        groups = list(dict.fromkeys(self._groups))
        if groups == [""]:
            raise InputError(
                f"{name} is given by group, but the members are not in groups. Give {name} as one "
                "value, or as a list with a value for each member."
            )
        for group in value:
            if group not in groups:
                hint = suggest(group, map(str, groups))
                raise InputError(f"{name} names an unknown group {group!r}. {hint}")
        for group in groups:
            if group not in value:
                raise InputError(f"{name} has no value for the group {group!r}.")
        checked = {group: positive(f"{name} of {group!r}", value[group]) for group in groups}
        return [checked[group] for group in self._groups]

    def _by_axis(self, loads: Mapping[Any, Sequence[Quantity]]) -> list[Array]:
        """Return the load on each degree of freedom."""
        if not isinstance(loads, Mapping):
            raise InputError(f"loads must map nodes to the components of a force, got {loads!r}.")
        applied = [np.zeros(())] * len(self._free)
        for node, force in loads.items():
            if not isinstance(force, list | tuple) or len(force) != len(self._axes):
                raise InputError(
                    f"The load on node {node!r} must be a tuple of its components "
                    f"({', '.join(self._axes)}), got {force!r}."
                )
            for axis, component in zip(self._axes, force, strict=True):
                applied[self._position(node, axis)] = finite(f"load on node {node!r}", component)
        return applied


@dataclass(frozen=True, eq=False)
class TrussSolution:
    """What `Truss.solve` returns.

    Attributes
    ----------
    forces, stresses
        With the members on their last axis, after that of a batch. Tension is positive.

    Examples
    --------
    >>> import surrogel as sg
    >>> bar = sg.structures.Truss({0: (0, 0), 1: (2, 0)}, [(0, 1)], supports={0: "xy", 1: "y"})
    >>> solution = bar.solve(modulus=100, area=1, loads={1: (5, 0)})
    >>> print(solution.displacement(1, "x"), solution.reaction(0, "x"))
    0.1 -5.0
    """

    forces: Array
    stresses: Array
    _displacements: Array = field(repr=False)
    _reactions: Array = field(repr=False)
    _truss: Truss = field(repr=False)

    def displacement(self, node: Hashable, axis: str) -> Array:
        """How far a node moves.

        Parameters
        ----------
        node
            Its name.
        axis
            ``"x"``, ``"y"`` or ``"z"``.

        Returns
        -------
        float or numpy.ndarray
            The movement along the axis; an array for a batch.
        """
        return self._at(self._displacements, node, axis)

    def reaction(self, node: Hashable, axis: str) -> Array:
        """The force of the support on a node.

        Parameters
        ----------
        node, axis
            As for `displacement`.

        Returns
        -------
        float or numpy.ndarray
            The force along the axis, 0 where the node is free; an array for a batch.
        """
        return self._at(self._reactions, node, axis)

    def _at(self, values: Array, node: Hashable, axis: str) -> Array:
        picked: Array = np.take(values, self._truss._position(node, axis), axis=-1)
        return picked


def _coordinates(nodes: Mapping[Any, Sequence[float]]) -> Array:
    if not isinstance(nodes, Mapping) or not nodes:
        raise InputError(f"nodes must map names to coordinates, got {nodes!r}.")
    rows: list[list[float]] = []
    for name, point in nodes.items():
        size = len(point) if isinstance(point, list | tuple | np.ndarray) else 0
        allowed = [len(rows[0])] if rows else [2, 3]
        if size not in allowed:
            raise InputError(
                f"The nodes must all have two coordinates or all three, but {name!r} has {point!r}."
            )
        rows.append([number(f"A coordinate of node {name!r}", value) for value in point])
    return np.array(rows)


def _pair(pair: Sequence[Any]) -> tuple[Hashable, Hashable]:
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise InputError(
            "Each member must be a pair of nodes, and each group a list of such pairs, got "
            f"{pair!r}."
        )
    return pair[0], pair[1]
