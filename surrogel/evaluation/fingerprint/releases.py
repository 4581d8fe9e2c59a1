"""surrogel's own objects as the earlier releases saw them, to work out their digests again.

Those releases described such an object by whatever attributes it then had. Both call themselves
0.1.0; `Release` tells them apart.
"""

import enum
from collections.abc import Collection
from typing import Any

from ...model.functions.arguments import named_arguments
from ...model.functions.limit_state import LimitState
from ...model.joint.distribution import JointDistribution
from ...model.problem import Problem
from .own_objects import public_attributes, stored_attributes


class Release(enum.Enum):
    FIRST = "dbce257"
    SECOND = "1ea6a2e"


_JOINT = {
    Release.FIRST: "cholesky constants correlation dim marginals names pearson variables".split(),
    Release.SECOND: (
        "cholesky constants correlation dim marginals names pearson variables "
        "discrete fields given labelled links places scalars sweeps"
    ).split(),
}
_LIMIT_STATE = {
    Release.FIRST: "functions labels system used vectorized".split(),
    Release.SECOND: (
        "functions labels system used vectorized in_margins margins read solvers staged taken"
    ).split(),
}
ADDED_IN_SECOND = ("unit", "note", "censored")

# The second release also recorded all that an object would be pickled as. That digest can be worked
# out again only for an object whose classes and attributes still have these names.
_NAMES_IN_SECOND = frozenset(
    """
    Distribution Normal LogNormal Gumbel Weibull Frechet Gamma Exponential Rayleigh Uniform Beta GEV
    Truncated Maximum Minimum Mixture Discrete Conditional RandomField Design Copula System KOfN
    Truss Frame Grid Section GroundMotion
    nominal unit note lower upper shape base n support laws weights values probabilities labelled
    function law points length kernel size terms modes shares variance_kept std cov distribution
    random family tau df kind members k lengths deformation heights spans area inertia acceleration
    dt _stated _frozen _median _sigma _loc _scale _power _a _b _log_mass _values _chances _edges
    _middles _needs _bias _keeps_shape _middle _axes _free _groups _index _stretch _areas _base
    _connections _grid _inertias _masses _moduli
    """.split()
)


def as_released(
    value: Any, mentioned: Collection[str], release: Release
) -> tuple[str, dict[str, Any]]:
    """Return the name of the object's class in that release, and its public attributes."""
    name = type(value).__name__
    if isinstance(value, JointDistribution):
        name = "JointLaw"
        attributes = {key: getattr(value, key) for key in _JOINT[release]}
    elif isinstance(value, LimitState):
        attributes = {key: getattr(value, key) for key in _LIMIT_STATE[release]}
    else:
        attributes = public_attributes(value, mentioned)
    if isinstance(value, Problem):
        del attributes["correlation"]
        attributes |= {"law": value.joint, "model": value.model}
    if release is Release.SECOND:
        return name, attributes

    if isinstance(value, LimitState):
        attributes["arguments"] = [named_arguments(f, value.used, "") for f in value.functions]
    for key in attributes.keys() & {"variables", "constants"}:  # every constant was a float
        attributes[key] = {k: float(v) if type(v) is int else v for k, v in attributes[key].items()}
    return name, {key: item for key, item in attributes.items() if key not in ADDED_IN_SECOND}


def is_stored_as_in_second_release(value: Any) -> bool:
    return _NAMES_IN_SECOND.issuperset([type(value).__name__, *stored_attributes(value)])
