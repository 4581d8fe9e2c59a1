"""FORM for a whole system: a search for each failure mode, and the probability that any occurs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ...checks import Array, choice, count, switch
from ...errors import InputError
from ...phrases import listed, plural
from ...results.base import reliability_index
from ...results.first_order import Component
from ...results.probability import Assessment
from ...sampling.halfspaces import Region, union_probability
from .design_points import ALGORITHMS
from .extent import DEPTH_SHARES, FAR_OFF
from .joint import JointSearch
from .margins import StandardMargins
from .path import SearchPath
from .search import ADVICE, Search, SearchOutcome
from .surface import OutOfRuns, SearchFailed, Surface, norm


@dataclass(frozen=True)
class SearchOptions:
    """These are the user's options for the searches. They are checked when this is made."""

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
    """A failure mode is one minimal cut set, with a linear region for each of its design points.

    ``surface`` is ``None`` for several margins that must fail together. ``members`` then has
    the surface of each, unless they all fail at the origin.
    """

    name: str
    outcome: SearchOutcome
    regions: tuple[Region, ...] = ()
    surface: Surface | None = None
    members: Sequence[Surface] = ()

    @property
    def counted_regions(self) -> tuple[Region, ...]:
        """The regions that make its Pf: that of a margin's nearest point, or every joint one."""
        return self.regions[:1] if self.surface else self.regions

    @property
    def fails_at_origin(self) -> bool:
        return self.outcome.path.sign < 0

    @property
    def never_fails(self) -> bool:
        return self.outcome.one_sided and not self.fails_at_origin

    @property
    def always_fails(self) -> bool:
        return self.outcome.one_sided and self.fails_at_origin


def union_beta(regions: Sequence[Region]) -> float:
    """Return β of their union. That of one plane is kept exact, even where Pf rounds to 0 or 1."""
    if len(regions) == 1 and len(regions[0].betas) == 1:
        return float(regions[0].betas[0])
    return reliability_index(union_probability(regions))


def find_modes(
    margins: StandardMargins, options: SearchOptions, starts: Sequence[Array]
) -> list[Mode]:
    """Search for the design points of every minimal cut set, and check them if ``options`` ask."""
    try:
        if not margins.dim:
            return [_without_continuous_variables(margins)]
        cut_sets = margins.cut_sets()
    except SearchFailed as error:
        return [Mode("g", SearchOutcome((), SearchPath.not_started(str(error)), False, str(error)))]
    by_cut_set = [_searches(margins, columns, options) for columns in cut_sets]
    searches = [search for own in by_cut_set for search in own]
    for search in searches:
        search.start(starts)
    if options.probe:
        _check_all(by_cut_set)
        try:
            unrefuted = not any(search.objection() for search in searches if search.points)
            if unrefuted and margins.rerun_stored_failure(_system_beta(by_cut_set)):
                _check_all(by_cut_set)
        except OutOfRuns as error:
            searches[0].error = error
    modes = []
    for columns, own in zip(cut_sets, by_cut_set, strict=True):
        nearest = own[0].points[0].u if own[0].points else None
        modes.append(_mode(margins, margins.name(columns, nearest), own))
    return modes


def _without_continuous_variables(margins: StandardMargins) -> Mode:
    """Return the mode of a stratum that is a single point, and so either fails or does not."""
    table = margins.table(np.zeros((1, 0)))
    g = margins.evaluator.structure.combine(table)[0]
    if math.isnan(g):
        raise SearchFailed("The run of the model gave no result.")
    path = SearchPath((), False, "", sign=1.0 if g > 0 else -1.0)
    return Mode("g", SearchOutcome((), path, False, "", one_sided=True))


def _system_beta(by_cut_set: Sequence[Sequence[Search]]) -> float:
    """Return the distance within which the system is claimed not to fail."""
    if any(all(search.sign < 0 for search in own) for own in by_cut_set):
        return 0.0
    return min(max(search.distance for search in own) for own in by_cut_set)


def _check_all(by_cut_set: Sequence[Sequence[Search]]) -> None:
    for own in by_cut_set:
        for search in own:
            search.check(_system_beta(by_cut_set))


def _searches(
    margins: StandardMargins, columns: Sequence[int], options: SearchOptions
) -> list[Search]:
    """Return one search for the cut set, or one for each margin if they all fail at the origin."""
    algorithm, probe, max_iterations = options.algorithm, options.probe, options.max_iterations
    if len(columns) > 1:
        if algorithm != "safeguarded":
            raise InputError(
                f"The algorithm {algorithm!r} can follow only one failure surface, but "
                f"{margins.name(columns)} must fail together. Leave out the option algorithm, "
                "since the default search can follow several."
            )
        at_origin = margins.table(np.zeros((1, margins.dim)))[0, list(columns)]
        if not at_origin.max() <= 0:
            return [JointSearch(margins, columns, probe, max_iterations)]
    return [
        Search(margins.surface([k]), margins.describe, algorithm, probe, max_iterations)
        for k in columns
    ]


def _mode(margins: StandardMargins, name: str, searches: Sequence[Search]) -> Mode:
    if len(searches) > 1:
        return _all_failing_at_origin(name, [_mode(margins, name, [each]) for each in searches])
    (search,) = searches
    outcome = search.outcome()
    if isinstance(search, JointSearch):
        return Mode(name, outcome, search.regions(), members=search.surfaces)
    if search.surface.coarseness > 0 and margins.gradient:
        note = (
            "The search stalled with the given gradient, and went on with finite differences. "
            "Check that the gradient function is right."
        )
        outcome = replace(outcome, warnings=(*outcome.warnings, note))
    points = outcome.points
    # The end of a failed search says something about β only if it is on the surface.
    if not points and outcome.path.ends_near_surface:
        points = (outcome.path,)
    return Mode(name, outcome, tuple(point.plane() for point in points), search.surface)


def _all_failing_at_origin(name: str, members: Sequence[Mode]) -> Mode:
    """Combine margins whose joint design point is the origin. Each is linearised at its own."""
    bounded = [member for member in members if not member.always_fails]
    for member in bounded or members:
        if not member.outcome.converged:
            return Mode(name, member.outcome)
    region = Region.common([plane for member in bounded for plane in member.regions])
    outcome = max((member.outcome for member in bounded), key=lambda each: each.path.beta)
    return Mode(name, replace(outcome, points=outcome.points[:1]), (region,))


def design_points(modes: Sequence[Mode]) -> list[SearchPath]:
    """Return them nearest first, after those of modes that fail at the origin."""
    points = [point for mode in modes for point in mode.outcome.points]
    return sorted(points, key=lambda point: (point.sign, round(norm(point.u), 4)))


def assess(modes: Sequence[Mode]) -> Assessment:
    """Return whether the searches converged, and why. It has no probability yet."""
    settled = Assessment((), True, "", _warnings(modes))
    if any(mode.always_fails for mode in modes):
        return settled.not_converged(
            "The structure fails at every point that was tried, even far from the medians, so "
            "failure seems certain. Check the units, and that the margin is positive where the "
            "structure is safe."
        )
    possible = [mode for mode in modes if not mode.never_fails]
    if not possible:
        return settled.not_converged(
            "No failure region was found, so there is no design point and no β. Check the units, "
            "and that the margin is 0 or less at failure."
        )
    if len(modes) == 1:
        only = modes[0].outcome
        return replace(settled, converged=only.converged, message=only.message)
    for mode in possible:
        if not mode.outcome.converged:
            return settled.not_converged(f"Failure mode {mode.name}: {mode.outcome.message}")
    count = plural(len(possible), "failure mode")
    return settled.with_message(f"The search for a design point converged for {count}.")


def why_far_off(
    modes: Sequence[Mode], pf: float, pf_all_points: float | None = None, least_pf: float = 0.0
) -> str:
    """Return why ``pf`` is no answer although the searches converged, or "" if it is one.

    ``least_pf`` is a rough lower estimate of Pf.
    """
    least_pf = max(least_pf, *(mode.outcome.extent.least_pf for mode in modes))
    if pf_all_points is not None and not pf / FAR_OFF <= pf_all_points <= pf * FAR_OFF:
        return (
            "The nearest design point alone does not give Pf. There are "
            f"{len(design_points(modes))} design points, which together give Pf = "
            f"{pf_all_points:.3g}. {ADVICE}"
        )
    if least_pf > FAR_OFF * pf:
        return (
            "The failure region bends round the origin, so no formula at a single design point "
            f"gives Pf. The true Pf is about {least_pf:.1g} or more. {ADVICE}"
        )
    thin = [mode for mode in modes if mode.outcome.extent.depth_share == DEPTH_SHARES[-1]]
    regions = [region for mode in thin for region in mode.counted_regions]
    if thin and union_probability(regions) > probabilities(modes)["pf"] / 2:
        return (
            "The failure region ends just behind the design point, as it does at a pole or a "
            "resonance, so Pf may be many times too high. Use importance_sampling or monte_carlo."
        )
    return ""


def _warnings(modes: Sequence[Mode]) -> tuple[str, ...]:
    if len(modes) == 1:
        return modes[0].outcome.warnings
    texts = [
        f"Failure mode {mode.name}: {text}" for mode in modes for text in mode.outcome.warnings
    ]
    safe = [mode.name for mode in modes if mode.never_fails]
    if 0 < len(safe) < len(modes):
        adds = "it adds" if len(safe) == 1 else "they add"
        texts.append(f"No failure region was found for {listed(safe)}, so {adds} nothing to Pf.")
    return tuple(texts)


def probabilities(modes: Sequence[Mode]) -> dict[str, Any]:
    """Return the fields ``pf``, ``beta``, ``components`` and ``pf_all_points`` of a result."""
    possible = [mode for mode in modes if not mode.never_fails]
    is_known = bool(possible) and all(mode.regions for mode in possible)
    if any(mode.always_fails for mode in modes):
        beta = -math.inf
    elif is_known:
        beta = union_beta([region for mode in possible for region in mode.counted_regions])
    else:
        beta = math.nan
    betas = {mode.name: union_beta(mode.counted_regions) for mode in modes if mode.regions}
    components = [Component(name, own, float(special.ndtr(-own))) for name, own in betas.items()]
    return {
        "pf": float(special.ndtr(-beta)),
        "beta": beta,
        "components": tuple(components) if len(modes) > 1 else (),
        "pf_all_points": _pf_all_points(possible) if is_known else None,
    }


def _pf_all_points(modes: Sequence[Mode]) -> float | None:
    if all(len(mode.regions) == 1 for mode in modes):
        return None
    # The planes of a mode that fails at the origin bound safe regions.
    if len(modes) == 1 and modes[0].fails_at_origin:
        safe = [Region(-region.alphas, -region.betas) for region in modes[0].regions]
        return 1 - union_probability(safe)
    regions: list[Region] = []
    for mode in modes:
        regions += mode.regions[:1] if mode.fails_at_origin else mode.regions
    return union_probability(regions)


def form_fields(margins: StandardMargins, modes: Sequence[Mode], algorithm: str) -> dict[str, Any]:
    """Return the fields of a `FormResult` that describe the searches."""
    points = design_points(modes)
    path = points[0] if points else modes[0].outcome.path
    return {
        "interval": None,
        "algorithm": algorithm,
        "iterations": max(len(path.iterates) - 1, 0),
        "history": margins.history(path),
        "design_points": tuple(map(margins.point, points)),
        "design_point": margins.point(path) if points else None,
        **(margins.ranking(path) if points else {"alpha": {}, "importance": {}}),
    }
