"""A law with one of its parameters changed, and the others as the user stated them."""

import inspect
from typing import Any

from ...checks import suggest
from ...errors import InputError
from .base import Distribution, Truncated
from .derived import Maximum, Minimum
from .families import LogNormal, Uniform
from .family import Family

SPREADS = ("std", "cov", "dispersion")
PLACES = ("mean", "median")
_NO_NUMBERS = ("self", "quantiles", "unit", "note")


def restated(law: Any, key: str, value: float) -> Distribution:
    """Of a law that is cut, or an extreme, the parameters are also those of its base."""
    if isinstance(law, Truncated):
        ends = {"lower": law.lower, "upper": law.upper} | {key: value}
        base = law.base if len(ends) == 2 else restated(law.base, key, value)
        return Truncated(base, lower=ends["lower"], upper=ends["upper"])
    if isinstance(law, Maximum | Minimum):
        base, n = (law.base, value) if key == "n" else (restated(law.base, key, value), law.n)
        return type(law)(base, n)
    if isinstance(law, Family | Uniform):
        kind: Any = type(law)
        found: Distribution = kind(**_stated(law, key) | {key: value})
        return found
    if hasattr(frozen := vars(law).get("_frozen"), "dist"):
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        _check(key, names)
        given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
        return Distribution(frozen.dist(**given | {key: value}))
    raise InputError(
        f"{law!r:.60} has no parameter that can be varied. Add a constant that scales the "
        "variable in the limit state, and vary that."
    )


def _check(key: str, names: list[str]) -> None:
    if key not in names:
        raise InputError(f"The law has no parameter {key!r}. {suggest(key, names)}")


def _stated(law: Family | Uniform, key: str) -> dict[str, Any]:
    """What stays when ``key`` changes."""
    names = [name for name in inspect.signature(type(law)).parameters if name not in _NO_NUMBERS]
    _check(key, [name for name in names if name != "dispersion" or isinstance(law, LogNormal)])
    extra = {name: getattr(law, name) for name in getattr(law, "_extra", ())}
    given = law._stated
    if isinstance(law, Uniform) and key in ("lower", "upper"):
        return {"lower": law.lower, "upper": law.upper}
    if key in extra or (key in given and (key != "nominal" or given.keys() & {"fractile", "bias"})):
        return extra | given
    spread = {name: given[name] for name in SPREADS if name in given}
    if key in SPREADS:
        places = {name: given[name] for name in given if name not in SPREADS}
        return extra | (places if spread else {"mean": law.mean})
    if key in PLACES:
        scaled = law.support[0] == 0 and not isinstance(law, Uniform)
        return extra | (spread or ({"cov": law.std / law.mean} if scaled else {"std": law.std}))
    raise InputError(f"{law!r} is not stated by its {key}, so that cannot be varied.")
