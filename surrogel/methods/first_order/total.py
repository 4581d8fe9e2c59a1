"""The total probability over the strata: Pf = Σ P(values) · Pf(given those values).

`form`, `sorm` and `importance_sampling` all search each stratum in the same way, and differ in the
estimate that they make from its design points. No search starts from the design point of another
stratum, since that could lead it past a nearer one.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from ...evaluation.evaluator import BudgetSpent
from ...phrases import listed, plural
from ...results.base import reliability_index
from ...results.first_order import Component, StratumPf
from ...results.probability import Assessment
from ...sampling.failures import LinearFailures, LinearStratum
from ...sampling.halfspaces import Region
from ..strata import Stratum, likeliest_strata
from .margins import StandardMargins
from .modes import Mode, SearchOptions, assess, design_points, find_modes
from .search import ADVICE
from .starts import Starts, read_starts, starts_in_stratum

# No further stratum is searched once all that are left could add only this share to Pf.
NEGLIGIBLE_SHARE = 1e-3
# The sum has converged if those, and the strata without an answer, could add at most this share.
TOLERATED_SHARE = 0.01
# The medians of so many strata are run as one batch.
MEDIANS_AT_ONCE = 16
MOST_WARNINGS = 8
MOST_NAMED = 3

Fields = dict[str, Any]
"""Fields of a result, by name."""

StratumAnswer = tuple[Assessment, Fields]
"""Whether a method has converged for one stratum, and the numbers that it found there."""


@dataclass(frozen=True)
class Term:
    """A term of the sum is one stratum, its searches, and the method's answer for it alone.

    ``fields`` has at least ``pf`` and ``design_points``. ``pf`` is conditional on the stratum,
    and NaN if it is unknown.
    """

    margins: StandardMargins
    modes: Sequence[Mode]
    assessment: Assessment
    fields: Fields
    pf: float

    @property
    def stratum(self) -> Stratum:
        return self.margins.stratum

    @property
    def never_fails(self) -> bool:
        # A solver often gives no result just where the structure fails.
        return all(mode.never_fails for mode in self.modes) and not self.margins.has_skipped_runs

    @property
    def always_fails(self) -> bool:
        return any(mode.always_fails for mode in self.modes)

    @property
    def answered(self) -> bool:
        return self.assessment.converged or self.never_fails or self.always_fails

    @property
    def contribution(self) -> float:
        return 0.0 if math.isnan(self.pf) else self.stratum.probability * self.pf

    @property
    def undetermined(self) -> float:
        """The most that this stratum could add to Pf, if it has no answer."""
        if self.answered:
            return 0.0
        beta = design_points(self.modes)[0].beta if assess(self.modes).converged else 0.0
        if beta <= 0:
            return self.stratum.probability
        # Whatever the shape of the failure region, it lies outside the sphere of radius β.
        return self.stratum.probability * float(special.chdtrc(self.margins.dim, beta**2))

    def linearised(self) -> LinearStratum:
        """Return the stratum's failure region in the whole standard space."""
        joint, regions = self.margins.joint, list[Region]()
        held = {k: self.stratum.origin[k] for k in map(joint.column, self.stratum.values)}
        if not self.always_fails:
            for mode in self.modes:
                # The further planes of a mode that fails at the origin bound safe regions.
                regions += mode.counted_regions if mode.fails_at_origin else mode.regions
        axes = np.eye(joint.dim)[self.margins.active]
        whole = [Region(region.alphas @ axes, region.betas) for region in regions]
        return LinearStratum(held, self.contribution, whole)


@dataclass(frozen=True)
class Total:
    """The ``terms`` of the strata that were searched, and the probability of the ``unsearched``."""

    terms: Sequence[Term]
    unsearched: float

    @property
    def has_discrete(self) -> bool:
        return bool(self.terms[0].stratum.values)

    @property
    def is_enumerated(self) -> bool:
        """Whether no continuous variable affects g, so that one run settles each stratum."""
        return self.terms[0].margins.dim == 0

    @cached_property
    def ranked(self) -> list[Term]:
        """The terms, with the largest share of Pf first."""
        return sorted(self.terms, key=lambda term: -term.contribution)

    @cached_property
    def pf(self) -> float:
        """The sum of the terms that are known."""
        return min(math.fsum(term.contribution for term in self.terms), 1.0)

    @cached_property
    def undetermined(self) -> float:
        """The most that the strata without an answer could add, searched or not."""
        return self.unsearched + sum(term.undetermined for term in self.terms)

    def with_contributions(self, contributions: Sequence[float]) -> Self:
        """Return this sum with another estimate of what each term adds."""
        terms = [
            replace(term, pf=min(contribution / term.stratum.probability, 1.0))
            for term, contribution in zip(self.terms, contributions, strict=True)
        ]
        return replace(self, terms=terms)

    def with_estimates(self, name: str) -> Self:
        """Return this sum with the field ``name`` in the place of each term's ``pf``."""
        terms = [t if t.never_fails else replace(t, pf=t.fields[name]) for t in self.terms]
        return replace(self, terms=terms)

    def assessment(self) -> Assessment:
        """Return whether the sum has converged, and why."""
        first = self.terms[0]
        if not self.has_discrete:
            return first.assessment
        summed = Assessment((), True, "", self.warnings)
        if self.undetermined > TOLERATED_SHARE * self.pf:
            return summed.not_converged(self._why_undetermined())
        if not self.is_enumerated and (self._none_fails or self._all_fail):
            return summed.not_converged(first.assessment.message)
        names = listed(list(first.stratum.values))
        what = "value" if len(first.stratum.values) == 1 else "combination"
        message = f"Pf is summed over {plural(len(self.terms), what)} of {names}."
        if self.unsearched:
            message += (
                f" The other {what}s were not searched, and have a probability of "
                f"{self.unsearched:.2g} in all."
            )
        if self.ranked[0].always_fails and not self.is_enumerated:
            message += (
                f" The largest share of Pf comes from {self.ranked[0].stratum}, where every point "
                "fails, so there is no design point."
            )
        return summed.with_message(message)

    @property
    def _none_fails(self) -> bool:
        return all(term.never_fails for term in self.terms)

    @property
    def _all_fail(self) -> bool:
        return all(term.always_fails for term in self.terms)

    def _why_undetermined(self) -> str:
        last = self.terms[-1]
        worst = last if last.margins.out_of_runs else max(self.terms, key=lambda t: t.undetermined)
        if last.margins.out_of_runs or worst.undetermined >= self.unsearched:
            reason = f"Given {worst.stratum}: {worst.assessment.message}"
        else:
            reason = (
                f"Only {len(self.terms):,} combinations of discrete values could be searched, and "
                f"the others are not negligible. {ADVICE}"
            )
        answered = sum(term.contribution for term in self.terms if term.answered)
        return (
            f"{reason} The discrete values that have an answer add up to Pf = {answered:.3g}, and "
            f"the others could add as much as {self.undetermined:.3g}."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the strata that matter, each once and with its strata named."""
        if not self.has_discrete:
            return self.terms[0].assessment.warnings
        terms_by_text = defaultdict(list)
        for term in self.ranked:
            for text in self._warnings_of(term):
                terms_by_text[text].append(term)
        texts = [f"Given {_names(terms)}: {text}" for text, terms in terms_by_text.items()]
        if len(texts) > MOST_WARNINGS:
            hidden = len(texts) - MOST_WARNINGS
            texts[MOST_WARNINGS:] = [
                f"Not shown: {plural(hidden, 'more warning')}, for values that add less to Pf."
            ]
        return tuple(texts)

    def _warnings_of(self, term: Term) -> Sequence[str]:
        if not term.answered:
            is_tolerated = self.undetermined <= TOLERATED_SHARE * self.pf
            text = (
                "The search gave no answer, but this case could add at most "
                f"{TOLERATED_SHARE:.0%} to Pf."
            )
            return [text] if is_tolerated else []
        if self.is_enumerated or self._none_fails or self._all_fail:
            return []
        if term.always_fails:
            return [
                "The structure fails at every point that the search tried, so failure is taken as "
                "certain."
            ]
        if term.never_fails:
            return (
                [] if term.pf else ["No failure region was found, so this case adds nothing to Pf."]
            )
        matters = term.contribution > NEGLIGIBLE_SHARE * self.pf
        return term.assessment.warnings if matters else []

    @property
    def is_known(self) -> bool:
        """Whether `pf` is an estimate at all, and not just a part of the sum."""
        if self._none_fails and not self.is_enumerated:
            return self.pf > 0
        missing = sum(term.undetermined for term in self.terms if math.isnan(term.pf))
        return self.unsearched + missing <= TOLERATED_SHARE * self.pf

    @property
    def pf_or_nan(self) -> float:
        return self.pf if self.is_known else math.nan

    def sum_of(self, name: str) -> float | None:
        """Return the sum with another estimate, the field ``name``, in the place of each ``pf``.

        It is ``None`` if a stratum that matters has no such estimate.
        """
        total = 0.0
        for term in self.terms:
            pf = term.fields[name]
            if pf is not None and not math.isnan(pf):
                total += term.stratum.probability * pf
            elif term.always_fails or term.contribution <= TOLERATED_SHARE * self.pf:
                total += term.contribution
            else:
                return None
        return min(total, 1.0) if self.is_known else None

    def failures(self) -> LinearFailures:
        failing = [term for term in self.terms if term.contribution or term.always_fails]
        is_searched = not self.is_enumerated and self.unsearched < 1e-6
        is_one_sided = is_searched and (self._none_fails or self._all_fail)
        strata = [term.linearised() for term in failing]
        joint = self.terms[0].margins.joint
        discrete = {joint.column(name): variable for name, variable in joint.discrete.items()}
        return LinearFailures(joint.dim, discrete, strata, is_one_sided)

    def breakdown(self) -> Fields:
        """Return the fields ``design_points``, ``shares`` and ``strata`` of a result."""
        points = tuple(point for term in self.ranked for point in term.fields["design_points"])
        if not self.has_discrete:
            return {"design_points": points}
        strata = tuple(
            StratumPf(term.stratum.values, term.stratum.probability, term.pf, term.answered)
            for term in self.ranked
        )
        return {"design_points": points, "shares": self._shares(), "strata": strata}

    def _shares(self) -> dict[str, dict[str, float]]:
        if not self.is_known:
            return {}
        shares: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for term in self.terms:
            if term.contribution:
                for name, value in term.stratum.values.items():
                    shares[name][str(value)] += term.contribution / self.pf
        return {
            name: dict(sorted(own.items(), key=lambda item: -item[1]))
            for name, own in shares.items()
        }

    def form_fields(self) -> Fields:
        """Return the fields of a `FormResult`: the sums, and the rest of the largest term."""
        assessment = self.assessment()
        common = {
            "converged": assessment.converged,
            "message": assessment.message,
            "warnings": assessment.warnings,
            "_failures": self.failures(),
        }
        if not self.has_discrete:
            return self.terms[0].fields | common
        pf = self.pf_or_nan
        sums = {
            "pf": pf,
            "beta": reliability_index(pf),
            "components": self._components() if self.is_known else (),
            "pf_all_points": self._pf_all_points() if self.is_known else None,
        }
        return self.ranked[0].fields | sums | self.breakdown() | common

    def _components(self) -> tuple[Component, ...]:
        pfs: dict[str, float] = defaultdict(float)
        for term in self.terms:
            own = {part.name: part.pf for part in term.fields["components"]}
            if len(term.modes) > 1:
                own |= {mode.name: 1.0 for mode in term.modes if mode.always_fails}
            for name, pf in own.items():
                pfs[name] = min(pfs[name] + term.stratum.probability * pf, 1.0)
        return tuple(Component(name, reliability_index(pf), pf) for name, pf in pfs.items())

    def _pf_all_points(self) -> float | None:
        several = [term for term in self.terms if term.fields["pf_all_points"] is not None]
        further = sum(
            term.stratum.probability * (term.fields["pf_all_points"] - term.pf) for term in several
        )
        return self.pf + further if several else None


def _names(terms: Sequence[Term]) -> str:
    named = "; or ".join(str(term.stratum) for term in terms[:MOST_NAMED])
    others = len(terms) - MOST_NAMED
    return f"{named}; or {others:,} more" if others > 0 else named


def sum_over_strata(
    margins: StandardMargins,
    options: SearchOptions,
    starts: Starts,
    rng: np.random.Generator,
    estimate: Callable[[StandardMargins, Sequence[Mode]], StratumAnswer],
) -> Total:
    """Search the strata, the likeliest first, until those that are left are negligible.

    ``estimate`` makes a method's answer for one stratum from its searches.
    """
    strata, unlisted = likeliest_strata(margins.evaluator.problem)
    checked_starts = read_starts(starts, margins, rng) if margins.dim else []
    terms: list[Term] = []
    pf = 0.0
    for k, stratum in enumerate(strata):
        if len(strata) > 1 and k % MEDIANS_AT_ONCE == 0:
            _run_medians(margins, strata[k : k + MEDIANS_AT_ONCE])
        held = margins.within(stratum)
        modes = find_modes(held, options, starts_in_stratum(checked_starts, held))
        assessment, fields = estimate(held, modes)
        term = Term(held, modes, assessment, fields, fields["pf"])
        terms.append(replace(term, pf=0.0) if term.never_fails else term)
        pf += term.contribution
        # Summed, since 1 less the probability so far would lose a very rare value to rounding.
        unsearched = unlisted + sum(later.probability for later in strata[k + 1 :])
        if held.out_of_runs or unsearched <= NEGLIGIBLE_SHARE * pf:
            break
    return Total(terms, unsearched)


def _run_medians(margins: StandardMargins, strata: Sequence[Stratum]) -> None:
    """Run them together, so that workers share them, and a value that raises shows early."""
    # One at a time, as each search will map its own, so that the points agree to the last digit.
    x = np.vstack([margins.joint.to_x(stratum.origin[None]) for stratum in strata])
    with contextlib.suppress(BudgetSpent):  # The searches will report it.
        margins.evaluator.margins(x)
