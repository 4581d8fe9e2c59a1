"""The digests that release 0.1.0 stored for a model that is now read only in part."""

import warnings
from collections.abc import Mapping
from typing import Any

from ...errors import SurrogelWarning
from ...model.functions.limit_state import LimitState
from ..fingerprint import (
    Dependencies,
    dependencies_of,
    margins_dependencies,
    model_fingerprint,
    solver_fingerprint,
)
from ..fingerprint.limits import as_released
from .store import Journal

_FINGERPRINTS = ("fingerprint", "solver")


def renewed_digests(
    journal: Journal, model: LimitState, dependencies: Dependencies
) -> dict[str, Any]:
    """Entries for the journal's ``meta``, with today's digests where the old ones fit ``model``.

    That release read all of a model, however large, and libraries outside site-packages with it.
    If the model has changed since, its old digests stay, and the journal is refused as usual.
    """
    meta = journal.meta
    stored_dependencies = meta.get("sight", {})
    if not journal.has_results or "passed_over" in stored_dependencies:
        return {}
    # Runs without outputs are tied to the margin too.
    with_margins = model.staged and journal.has_bare_margins
    if not dependencies.passed_over and not (
        with_margins and margins_dependencies(model).passed_over
    ):
        return {}
    stored = _by_place(meta, stored_dependencies)
    today = _by_place(_fingerprints(model), dependencies.record())
    differing = {place for place, digest in today.items() if stored.get(place, digest) != digest}
    only_the_margin_differs = model.staged and not with_margins and differing == {"fingerprint"}
    if not differing or only_the_margin_differs:
        return {}
    earlier = _as_released(model)
    if earlier is None:
        warnings.warn(
            "The model is too large to compare with the journal's record of it. The stored runs "
            "can only be checked by running some of them again. If you have changed the model "
            "since they were made, start a new journal.",
            SurrogelWarning,
            stacklevel=2,
        )
        earlier, stored_dependencies = stored, {}
    renewed = {earlier[key]: today[key] for key in _FINGERPRINTS if key in earlier and key in today}
    entries = {key: meta[key] for key in (*_FINGERPRINTS, "layouts") if key in meta}
    entries = _replaced(entries | {"sight": stored_dependencies}, renewed)
    for part in ("code", "data"):
        digests = entries["sight"].get(part, {})
        for name, digest in digests.items():
            if earlier.get((part, name)) == digest:
                digests[name] = today.get((part, name), digest)
    return dict(entries)


def _fingerprints(model: LimitState) -> dict[str, str]:
    solver = {"solver": solver_fingerprint(model)} if model.staged else {}
    return {"fingerprint": model_fingerprint(model)} | solver


def _by_place(fingerprints: Mapping[str, Any], record: Mapping[str, Any]) -> dict[object, str]:
    found: dict[object, str] = {
        key: fingerprints[key] for key in _FINGERPRINTS if fingerprints.get(key)
    }
    for part in ("code", "data"):
        found |= {(part, name): digest for name, digest in record.get(part, {}).items()}
    return found


def _as_released(model: LimitState) -> dict[object, str] | None:
    """None if even wide limits do not reach the end of the model."""
    with as_released():
        dependencies = dependencies_of(model)
        if dependencies.passed_over:
            return None
        return _by_place(_fingerprints(model), dependencies.record())


def _replaced(entry: Any, renewed: Mapping[str, str]) -> Any:
    if isinstance(entry, dict):
        return {key: _replaced(item, renewed) for key, item in entry.items()}
    if isinstance(entry, list):
        return [_replaced(item, renewed) for item in entry]
    return renewed.get(entry, entry) if isinstance(entry, str) else entry
