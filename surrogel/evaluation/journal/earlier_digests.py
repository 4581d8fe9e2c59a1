"""Recognising a model in the digests that an earlier release stored for it.

Those releases gave some models other digests than they have now. They read all of a model, however
large, and libraries outside site-packages with it. They also described surrogel's own objects by
their internals. So the digests are worked out again in the old way. Where one equals the stored
one, today's takes its place. The others stay, and a changed model is refused as usual.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...errors import warn_caller
from ...model.functions.limit_state import LimitState
from ..fingerprint import Dependencies, dependencies_of, model_fingerprint, solver_fingerprint
from ..fingerprint.limits import as_in_release
from ..fingerprint.releases import Release
from .store import Journal

# The entry "sight" of a journal has this as its "format" if its digests are of today's kind.
DIGEST_FORMAT = 2

Digests: TypeAlias = dict[tuple[str, str], str]
"""Digests by their part (the whole "model", "code" or "data") and their name."""
_FINGERPRINT, _SOLVER, _ESSENCE = (("model", key) for key in ("fingerprint", "solver", "essence"))


def renewed_digests(
    journal: Journal, model: LimitState, dependencies: Dependencies
) -> dict[str, Any]:
    """Return entries for the journal's ``meta``, with today's digests where the old ones fit."""
    meta = journal.meta
    record = meta.get("sight", {})
    if not journal.has_results or record.get("format") == DIGEST_FORMAT:
        return {}
    stored = _digests(meta, record)
    today = _model_digests(model, dependencies)
    differing = {key for key in today.keys() & stored.keys() if today[key] != stored[key]}
    if model.staged and not journal.has_bare_margins:
        differing.discard(_FINGERPRINT)  # the solver's outputs serve any margin
    if not differing - {_ESSENCE}:
        return {}

    with as_in_release(Release.SECOND):
        old_dependencies = dependencies_of(model)
        if old_dependencies.passed_over:
            return {} if "passed_over" in record else _unverified_entries(meta, stored, today)
        second = _model_digests(model, old_dependencies)
    replacements = {second[key]: today[key] for key in today if key[0] == "model"}
    if second[_FINGERPRINT] != stored.get(_FINGERPRINT):
        with as_in_release(Release.FIRST):  # which kept no record of dependencies
            first = _digests(_fingerprints(model), {})
        replacements |= {first[key]: today[key] for key in first}

    entries = _replaced(_entries_with_fingerprints(meta) | {"sight": record}, replacements)
    for part, name in differing:
        if part == "model":
            continue
        if second.get((part, name)) == stored[part, name]:
            entries["sight"][part][name] = today[part, name]
        elif name in old_dependencies.incomparable:
            del entries["sight"][part][name]  # without a record, the journal is checked by running
    return dict(entries)


def journal_beside(journal: Path, model: LimitState) -> Path:
    """Return the path of a further solver's journal, which is named after its fingerprint."""

    def named() -> Path:
        return journal.with_name(f"{journal.stem}-{solver_fingerprint(model)[:8]}{journal.suffix}")

    today = named()
    if today.exists() or not journal.exists():
        return today
    with as_in_release(Release.SECOND):
        earlier = named()
    return earlier if earlier.exists() else today


def _unverified_entries(meta: Mapping[str, Any], stored: Digests, today: Digests) -> dict[str, Any]:
    """Return entries that leave a journal to be checked by running, for want of a comparison."""
    warn_caller(
        "The model is too large to compare with the journal's record of it. The stored runs "
        "can only be checked by running some of them again. If you have changed the model "
        "since they were made, start a new journal."
    )
    known = stored.keys() & today.keys() & {_FINGERPRINT, _SOLVER}
    replacements = {stored[key]: today[key] for key in known}
    return dict(_replaced(_entries_with_fingerprints(meta), replacements), sight={})


def _entries_with_fingerprints(meta: Mapping[str, Any]) -> dict[str, Any]:
    return {key: meta[key] for key in ("fingerprint", "solver", "layouts") if key in meta}


def _fingerprints(model: LimitState) -> dict[str, str]:
    solver = {"solver": solver_fingerprint(model)} if model.staged else {}
    return {"fingerprint": model_fingerprint(model)} | solver


def _model_digests(model: LimitState, dependencies: Dependencies) -> Digests:
    return _digests(_fingerprints(model), {"essence": dependencies.essence} | dependencies.record())


def _digests(fingerprints: Mapping[str, Any], record: Mapping[str, Any]) -> Digests:
    """Gather the digests from a journal's ``meta`` and its record of dependencies."""
    found = {
        _FINGERPRINT: fingerprints.get("fingerprint"),
        _SOLVER: fingerprints.get("solver"),
        _ESSENCE: record.get("essence"),
    }
    for part in ("code", "data"):
        found |= {(part, name): digest for name, digest in record.get(part, {}).items()}
    return {key: digest for key, digest in found.items() if digest}


def _replaced(entry: Any, replacements: Mapping[str, str]) -> Any:
    """Return a copy of nested lists and mappings, with these texts replaced."""
    if isinstance(entry, dict):
        return {key: _replaced(item, replacements) for key, item in entry.items()}
    if isinstance(entry, list):
        return [_replaced(item, replacements) for item in entry]
    return replacements.get(entry, entry) if isinstance(entry, str) else entry
