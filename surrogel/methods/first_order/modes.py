"""FORM for a whole problem: a search for each way to fail, and the probability of any."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ...checks import Array, choice, count, switch
from ...errors import InputError
from ...results.base import reliability_index
from ...results.first_order import Component
from ...sampling.halfspaces import Region, union_probability
from .design_points import ALGORITHMS
from .extent import DEPTHS, FAR_OFF
from .joint import JointSearch
from .margins import StandardMargins
from .path import Path
from .search import ADVICE, Found, Search
from .surface import Spent, Stuck, Surface, norm


@dataclass(frozen=True)
class SearchOptions:
    """The user's options for the searches, checked."""

    algorithm: str = "safeguarded"
    probe: bool = True
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        choice("algorithm", self.algorithm, ALGORITHMS)
        switch("probe", self.probe)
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
    def counted(self) -> tuple[Region, ...]:
        """The regions that make its Pf: that of a margin's nearest point, or every joint one."""
        return self.regions[:1] if self.surface else self.regions

    @property
    def never_fails(self) -> bool:
        return self.found.one_sided and self.found.path.sign > 0

    @property
    def always_fails(self) -> bool:
        return self.found.one_sided and self.found.path.sign < 0


def index_of(regions: Sequence[Region]) -> float:
    """β of their union. That of one plane is kept as it is, even where Pf rounds to 0 or 1."""
    if len(regions) == 1 and len(regions[0].betas) == 1:
        return float(regions[0].betas[0])
    return reliability_index(union_probability(regions))


def find_modes(
    margins: StandardMargins, settings: SearchOptions, starts: Sequence[Array]
) -> list[Mode]:
    try:
        if not margins.dim:
            return [_without_continuous_variables(margins)]
        cut_sets = margins.cut_sets()
    except Stuck as stuck:
        return [Mode("g", Found((), Path((), False, str(stuck)), False, str(stuck)))]
    groups = [_searches(margins, columns, settings) for columns in cut_sets]
    searches = [search for group in groups for search in group]
    for search in searches:
        search.start(starts)
    if settings.probe:
        _check(groups)
        try:
            settled = all(not search.doubt() for search in searches if search.points)
            if settled and margins.recall(_horizon(groups)):
                _check(groups)
        except Spent as spent:
            searches[0].stuck = spent
    ends = (group[0].points[0].u if group[0].points else None for group in groups)
    return [
        _mode(margins, margins.name(columns, end), group)
        for columns, end, group in zip(cut_sets, ends, groups, strict=True)
    ]


def _without_continuous_variables(margins: StandardMargins) -> Mode:
    """Return the mode of a stratum that is a single point, and so either fails or does not."""
    table = margins.table(np.zeros((1, 0)))
    g = margins.evaluator.structure.combine(table)[0]
    if math.isnan(g):
        raise Stuck("The model gave no result.")
    path = Path((), False, "", sign=1.0 if g > 0 else -1.0)
    return Mode("g", Found((), path, False, "", one_sided=True))


def _horizon(groups: Sequence[Sequence[Search]]) -> float:
    """The distance within which the system is claimed not to fail."""
    fails = [all(search.sign < 0 for search in group) for group in groups]
    return 0.0 if any(fails) else min(max(s.distance for s in group) for group in groups)


def _check(groups: Sequence[Sequence[Search]]) -> None:
    for group in groups:
        for search in group:
            search.check(_horizon(groups))


def _searches(
    margins: StandardMargins, columns: Sequence[int], settings: SearchOptions
) -> list[Search]:
    """One for a margin, or for several together. If they all fail at the origin, one for each."""
    options = settings.probe, settings.max_iterations
    if len(columns) > 1 and settings.algorithm != "safeguarded":
        raise InputError(
            f"The algorithm {settings.algorithm!r} follows one surface, but "
            f"{margins.name(columns)} must fail together. Leave algorithm out."
        )
    origin = np.zeros((1, margins.dim))
    if len(columns) > 1 and not margins.table(origin)[0, list(columns)].max() <= 0:
        return [JointSearch(margins, columns, *options)]
    return [
        Search(margins.surface([k]), margins.show, settings.algorithm, *options) for k in columns
    ]


def _mode(margins: StandardMargins, name: str, searches: Sequence[Search]) -> Mode:
    search, *others = searches
    if others:
        return _all_failing(name, [_mode(margins, name, [each]) for each in searches])
    found = search.found()
    if isinstance(search, JointSearch):
        return Mode(name, found, search.regions())
    if search.surface.level and margins.gradient:
        note = "The search stalled with the given gradient and went on by differences; check it."
        found = replace(found, warnings=(*found.warnings, note))
    near = found.path.iterates and abs(found.path.g) < 0.1 * norm(found.path.gradient)
    # An iterate that is not on the surface says nothing about β.
    points = found.points or ((found.path,) if near else ())
    return Mode(name, found, tuple(point.plane() for point in points), search.surface)


def _all_failing(name: str, members: Sequence[Mode]) -> Mode:
    """The origin is their joint design point, so each margin is linearised at its own."""
    bounded = [member for member in members if not member.always_fails]
    for member in bounded or members:
        if not member.found.converged:
            return Mode(name, member.found)
    region = Region.common([plane for member in bounded for plane in member.regions])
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


def far_off(
    modes: Sequence[Mode], pf: float, pf_all_points: float | None = None, least: float = 0.0
) -> str:
    """Why ``pf`` is no answer although the searches converged, if so.

    ``least`` is a rough lower estimate of Pf.
    """
    least = max(least, *(mode.found.extent.least_pf for mode in modes))
    if pf_all_points is not None and not pf / FAR_OFF <= pf_all_points <= pf * FAR_OFF:
        return (
            f"The nearest design point is one of {len(design_points(modes))}, which together give "
            f"Pf = {pf_all_points:.3g}. {ADVICE}"
        )
    if least > FAR_OFF * pf:
        return (
            "The failure region bends round the origin, so that Pf is "
            f"about {least:.1g} or more, and no formula at one point gives it. {ADVICE}"
        )
    thin = [mode for mode in modes if mode.found.extent.share == DEPTHS[-1]]
    regions = [region for mode in thin for region in mode.counted]
    if thin and union_probability(regions) > probabilities(modes)["pf"] / 2:
        return (
            "The failure region ends just behind the design point, as at a pole or a resonance, so "
            "Pf may be many times too high. Use importance_sampling or monte_carlo."
        )
    return ""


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
    beta = index_of([r for mode in live for r in mode.counted]) if known else math.nan
    if any(mode.always_fails for mode in modes):
        beta = -math.inf
    betas = {mode.name: index_of(mode.counted) for mode in modes if mode.regions}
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


def form_fields(margins: StandardMargins, modes: Sequence[Mode], algorithm: str) -> dict[str, Any]:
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
        **(margins.ranking(path) if points else {"alpha": {}, "importance": {}}),
    }
