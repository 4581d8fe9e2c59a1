"""This module provides ``what_if``, which the results of several methods and questions share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..checks import strict_options
from ..errors import InputError
from ..evaluation.margins.revision import NewMargin
from ..evaluation.records.record import today
from ..model.joint.correlation import Correlation
from .base import Result
from .call import typed_call


@dataclass(frozen=True, kw_only=True)
class Reweighable(Result):
    """Such a result can be worked out again for other inputs, without a further run."""

    _reweigh: Callable[[Mapping[str, Any], Correlation, NewMargin], Any] | None = field(
        default=None, repr=False, compare=False
    )

    @strict_options
    def what_if(
        self,
        variables: Mapping[str, Any] | None = None,
        *,
        correlation: Correlation = None,
        margin: NewMargin = None,
    ) -> Any:
        """Return the answer for other distributions or another margin, without a further run.

        Parameters
        ----------
        variables
            The variables that change. With a `Model`, it may also hold new values of the constants
            that only the margin reads, and new variables for the margin.
        correlation
            If given, it replaces the old one whole.
        margin
            With a `Model`, a function that replaces its margin.

        Returns
        -------
        Result
            An `Estimate`, or a new curve, life or update, with this result's target. Where the new
            distributions reach beyond the runs, the interval widens, with a warning.

        Examples
        --------
        >>> import surrogel as sg
        >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 2)
        >>> result = sg.analyze(problem, rng=0)
        >>> round(result.what_if({"R": sg.Normal(mean=5.2, std=1)}).beta, 1)
        3.2
        """
        if self._reweigh is None:
            raise InputError(
                "what_if needs the surrogate of a finished analysis, and this result holds no "
                "surrogate. That is so if it was loaded from a file, is a damage state or a "
                "what-if itself, or comes from another method, the paper's preset or too few runs. "
                "Analyse again with the same journal, which reuses the runs, and call what_if on "
                "that result."
            )
        found = self._reweigh({} if variables is None else variables, correlation, margin)
        given = {"variables": variables, "correlation": correlation, "margin": margin}
        command = typed_call(f"{self.record.command}.what_if", self.what_if, given)
        record = replace(self.record, date=today(), command=command)
        if margin is not None:  # Only the margin changes, so the solver's fingerprint stays.
            record = replace(record.defining({"g": margin}), fingerprint="")
        found = replace(found, record=record, seed=self.seed)
        return found if self.target_beta is None else found._with_target(self.target_beta)
