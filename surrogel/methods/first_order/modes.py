"""FORM for a whole problem: a search for each way to fail, and the probability of any."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ...checks import Array, choice, count
from ...errors import InputError
from ...results.base import reliability_index
from ...results.first_order import Component
from ...sampling.halfspaces import Region, union_probability
from .design_points import ALGORITHMS, Found, default_iterations, find_design_points
from .joint import joint_points
from .margins import Margins
from .path import Path
from .surface import Stuck, Surface, norm


@dataclass(frozen=True)
class Settings:
    """The user's options for the searches, checked."""

    algorithm: str = "safeguarded"
    starts: Sequence[Array] = ()
    probe: bool = True
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        choice("algorithm", self.algorithm, ALGORITHMS)
        if self.probe not in (True, False):
            raise InputError(f"probe must be True or False, got {self.probe!r}.")
        if self.max_iterations is not None:
            count("max_iterations", self.max_iterations)


@dataclass(frozen=True)
class Mode:
    """A way to fail, with a linear region for each design point.

    ``surface`` is ``None`` for margins that must fail together.
    """

    name: str
    found: Found
    regions: tuple[Region, ...] = ()
    surface: Surface | None = None

    @property
    def never_fails(self) -> bool:
        return self.found.one_sided and self.found.path.sign > 0

    @property
    def always_fails(self) -> bool:
        return self.found.one_sided and self.found.path.sign < 0


def plane(point: Path, beta: float | None = None) -> Region:
    """The half-space at a design point, or one moved to ``beta``."""
    return Region(point.alpha[None], np.array([point.beta if beta is None else beta]))


def index_of(regions: Sequence[Region]) -> float:
    """β of their union. That of one plane is kept as it is, even where Pf rounds to 0 or 1."""
    if len(regions) == 1 and len(regions[0].betas) == 1:
        return float(regions[0].betas[0])
    return reliability_index(union_probability(regions))


def find_modes(margins: Margins, settings: Settings) -> list[Mode]:
    try:
        cut_sets = margins.cut_sets()
    except Stuck as stuck:
        return [_failed("g", stuck)]
    return [
        (_alone if len(columns) == 1 else _together)(margins, columns, settings)
        for columns in cut_sets
    ]


def _failed(name: str, stuck: Stuck) -> Mode:
    return Mode(name, Found((), Path((), False, str(stuck)), False, str(stuck)))


def _alone(margins: Margins, columns: Sequence[int], settings: Settings) -> Mode:
    surface = margins.surface(columns)
    found = find_design_points(surface, **vars(settings))
    if surface.level and margins.gradient:
        note = "The search stalled with the given gradient and went on by differences; check it."
        found = replace(found, warnings=(*found.warnings, note))
    near = found.path.iterates and abs(found.path.g) < 0.1 * norm(found.path.gradient)
    # An iterate that is not on the surface says nothing about β.
    points = found.points or ((found.path,) if near else ())
    return Mode(margins.name(columns), found, tuple(map(plane, points)), surface)


def _together(margins: Margins, columns: Sequence[int], settings: Settings) -> Mode:
    name = margins.name(columns)
    if settings.algorithm != "safeguarded":
        raise InputError(
            f"The algorithm {settings.algorithm!r} follows one surface, but {name} must fail "
            "together. Leave algorithm out."
        )
    if margins.table(np.zeros((1, margins.dim)))[0, list(columns)].max() <= 0:
        return _all_failing(name, [_alone(margins, [k], settings) for k in columns])
    surfaces = [margins.surface([k]) for k in columns]
    limit = settings.max_iterations or default_iterations(settings.algorithm)
    try:
        paths, regions = zip(
            *joint_points(surfaces, settings.starts, settings.probe, limit), strict=True
        )
    except Stuck as stuck:
        return _failed(name, stuck)
    return Mode(name, Found(paths, paths[0], True, paths[0].message), regions)


def _all_failing(name: str, members: Sequence[Mode]) -> Mode:
    """The origin is their joint design point, so each margin is linearised at its own."""
    bounded = [member for member in members if not member.always_fails]
    for member in bounded or members:
        if not member.found.converged:
            return Mode(name, member.found)
    planes = [member.regions[0] for member in bounded]
    region = Region(np.vstack([p.alphas for p in planes]), np.hstack([p.betas for p in planes]))
    found = max((member.found for member in bounded), key=lambda found: found.path.beta)
    return Mode(name, replace(found, points=found.points[:1]), (region,))


def design_points(modes: Sequence[Mode]) -> list[Path]:
    """Nearest first, after those of modes that fail at the origin."""
    points = [point for mode in modes for point in mode.found.points]
    return sorted(points, key=lambda point: (point.sign, round(norm(point.u), 4)))


def verdict(modes: Sequence[Mode]) -> tuple[bool, str]:
    """Whether the searches converged, and what to tell the user."""
    if any(mode.always_fails for mode in modes):
        return False, "Every point tried fails, far out as well: failure seems certain."
    live = [mode for mode in modes if not mode.never_fails]
    if not live:
        return False, "No failure region was found, so there is no design point and no β."
    for mode in live:
        if not mode.found.converged:
            return False, f"{mode.name}: " * (len(modes) > 1) + mode.found.message
    if len(modes) == 1:
        return True, modes[0].found.message
    return True, f"The searches settled for {len(live)} way(s) to fail."


def notes(modes: Sequence[Mode]) -> tuple[str, ...]:
    if len(modes) == 1:
        return modes[0].found.warnings
    texts = [f"{mode.name}: {text}" for mode in modes for text in mode.found.warnings]
    if 0 < len(safe := [mode.name for mode in modes if mode.never_fails]) < len(modes):
        texts.append(f"No failure region was found for {', '.join(safe)}; it adds nothing to Pf.")
    return tuple(texts)


def probabilities(modes: Sequence[Mode]) -> dict[str, Any]:
    """The fields pf, beta, components and pf_all_points."""
    live = [mode for mode in modes if not mode.never_fails]
    known = bool(live) and all(mode.regions for mode in live)
    beta = index_of([mode.regions[0] for mode in live]) if known else math.nan
    if any(mode.always_fails for mode in modes):
        beta = -math.inf
    betas = {mode.name: index_of(mode.regions[:1]) for mode in modes if mode.regions}
    parts = [Component(name, b, float(special.ndtr(-b))) for name, b in betas.items()]
    return {
        "pf": float(special.ndtr(-beta)),
        "beta": beta,
        "components": tuple(parts) if len(modes) > 1 else (),
        "pf_all_points": _all_points(live) if known else None,
    }


def _all_points(modes: Sequence[Mode]) -> float | None:
    if all(len(mode.regions) == 1 for mode in modes):
        return None
    if len(modes) == 1 and modes[0].found.path.sign < 0:  # The planes then bound safe regions.
        return 1 - union_probability([Region(-r.alphas, -r.betas) for r in modes[0].regions])
    return union_probability(
        [r for m in modes for r in (m.regions if m.found.path.sign > 0 else m.regions[:1])]
    )


def form_fields(margins: Margins, modes: Sequence[Mode], algorithm: str) -> dict[str, Any]:
    """The fields of a `FormResult` that describe the searches."""
    points = design_points(modes)
    path = points[0] if points else modes[0].found.path
    return {
        "interval": None,
        "algorithm": algorithm,
        "iterations": max(len(path.iterates) - 1, 0),
        "history": margins.history(path),
        "design_points": tuple(map(margins.point, points)),
        "design_point": margins.point(path) if points else None,
        "alpha": margins.named(margins.full(path.alpha)) if points else {},
        "importance": margins.importance(path.alpha) if points else {},
    }


def several_points(pf_all_points: float | None) -> tuple[str, ...]:
    if pf_all_points is None:
        return ()
    return (
        "There are several design points, and Pf and β count only the nearest of each margin. "
        f"All of them together give Pf = {pf_all_points:.4g}.",
    )
