"""An analysis that may only read its journal, as that of ``surrogel what-if`` does."""

from typing import Any

from ...active.stopping import has_enough_runs
from ...errors import InputError, warn_caller
from ...evaluation.evaluator import Evaluator
from ...evaluation.validity.suspects import left_out_warning

NOT_REPLAYED = (
    "The journal's runs were made by another version of surrogel or with other options, so the "
    "original analysis cannot be repeated. The surrogate is fitted to them all, with no search "
    "for other failure regions."
)
# The parts of a loop that makes one fit to the runs that it is given, and asks for none.
ONLY_FIT: dict[str, Any] = {"explorations": {}, "stopping": has_enough_runs, "budget": 0}


def must_do_with_stored(evaluator: Evaluator, key: str, stored: int) -> bool:
    """Say whether the analysis can neither run the model nor repeat itself, and warn if so."""
    if not evaluator.cannot_replay(key):
        return False
    if not stored and evaluator.journal and evaluator.journal.spoilt:
        raise InputError(
            f"{left_out_warning(evaluator.journal)[0]} No other run is stored. "
            "Run the analysis again first."
        )
    warn_caller(NOT_REPLAYED)
    return True
