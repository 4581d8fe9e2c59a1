"""What counts of surrogel's own objects when a model holds them: a distribution, say, or a Problem.

Journals store digests of these descriptions, so the attributes that count are listed here. An
attribute that is later added to one of the classes, or renamed inside it, changes no digest.

As with any library's object, the fingerprint has only the `public_attributes`. The `own_state`
counts as data: with another mean, the journal is checked by running some of its points again.
"""

import functools
from collections.abc import Collection
from typing import Any

_DESCRIBED = ("nominal", "unit", "note")
_FAMILIES = "Normal LogNormal Gumbel Weibull Frechet Gamma Exponential Rayleigh".split()
_FIELD = "law points length kernel size terms modes shares variance_kept".split()
_DESIGN_PROBLEM = "design variables cost limit_states constraints targets vectorized".split()

# The attributes in the fingerprint, by the name of the class. These lists must never change.
_PUBLIC: dict[str, Collection[str]] = {
    **dict.fromkeys(_FAMILIES, _DESCRIBED),
    "Distribution": _DESCRIBED,
    "Uniform": ("lower", "upper", *_DESCRIBED),
    "Beta": ("lower", "upper", *_DESCRIBED),
    "GEV": ("shape", *_DESCRIBED),
    "Truncated": ("base", "lower", "upper", *_DESCRIBED),
    "Maximum": ("base", "n", *_DESCRIBED),
    "Minimum": ("base", "n", *_DESCRIBED),
    "Mixture": ("laws", "weights", *_DESCRIBED),
    "Discrete": ("values", "probabilities", "labelled", *_DESCRIBED),
    "Conditional": ("function", *_DESCRIBED),
    "RandomField": (*_FIELD, *_DESCRIBED),
    "Design": ("lower", "upper", "std", "cov", "distribution", "random", *_DESCRIBED),
    "Copula": ("family", "tau", "df"),
    "System": ("kind", "members"),
    "KOfN": ("kind", "members", "k"),
    "Problem": ("variables", "limit_state", "vectorized"),
    "DesignProblem": _DESIGN_PROBLEM,
}
# A Problem builds these from its arguments.
_INTERNAL = ("joint", "model")
# A result has these, which tell when it was made and not what it says.
_PROVENANCE = ("record", "versions")


def is_own(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "surrogel"


def stored_attributes(value: Any) -> dict[str, Any]:
    """Return the attributes that an object stores, without those that it only caches."""
    kind = type(value)
    stored = dict(getattr(value, "__dict__", {}))
    stored |= {name: getattr(value, name, None) for name in getattr(kind, "__slots__", ())}
    return {
        name: item
        for name, item in stored.items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }


def public_attributes(value: Any, mentioned: Collection[str]) -> dict[str, Any]:
    """Return the attributes that enter the fingerprint.

    Besides the listed ones, these are any that the model's code has ``mentioned``, since the user
    may have set them. Of a class without a list, such as a Truss or a result, all count.
    """
    public = {k: v for k, v in stored_attributes(value).items() if not k.startswith("_")}
    listed = _PUBLIC.get(type(value).__name__)
    if listed is None:
        return {name: item for name, item in public.items() if name not in _PROVENANCE}
    attributes = {k: v for k, v in public.items() if k in mentioned and k not in _INTERNAL}
    attributes |= {name: getattr(value, name) for name in listed}
    if attributes.get("nominal") is None:
        attributes.pop("nominal", None)
    if type(value).__name__ == "Problem":
        attributes["correlation"] = value.joint.correlation
    return attributes


def own_state(value: Any, mentioned: Collection[str]) -> object:
    """Return all that defines the object, without the name of anything private."""
    name = type(value).__name__
    if name not in _PUBLIC:
        return [item for key, item in stored_attributes(value).items() if key not in _PROVENANCE]
    parameters: object = None
    if name in (*_FAMILIES, "Beta", "GEV"):
        parameters = value.mean, value.std
    elif name == "Distribution":
        parameters = value._frozen
    elif name == "Design":
        parameters = value._bias
    elif name == "DesignProblem":
        parameters = value._joint.correlation
    return name, public_attributes(value, mentioned), parameters
