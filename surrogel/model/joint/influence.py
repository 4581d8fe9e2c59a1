"""A design point in the terms of a design code (EN 1990, annex C)."""

from collections.abc import Container
from typing import Any

import numpy as np

from ...checks import Array
from .distribution import JointDistribution


def score_slopes(joint: JointDistribution, u: Array, slopes: Array, used: Container[str]) -> Array:
    """From the ``slopes`` of g in standard space at ``u`` to those in the variables' own normal
    scores, of unit length. These do not depend on the variables' order (Der Kiureghian's γ).
    """
    taken = np.array([name in used for name in joint.names]) & ~joint.stepped
    found = np.linalg.solve(joint.jacobian(u).T, slopes * ~joint.stepped) * taken
    return np.asarray(found / (np.linalg.norm(found) or 1))


def code_values(
    joint: JointDistribution, u: Array, slopes: Array, used: Container[str]
) -> dict[str, Any]:
    """A result's ``influence``, ``design_values`` and ``partial_factors`` at the point ``u``."""
    point = joint.named(joint.to_x(u))
    influence = joint.by_variable(score_slopes(joint, u, slopes, used), power=2)
    influence = {
        name: alpha + 0.0 for name, alpha in influence.items() if name not in joint.discrete
    }
    factors = {}
    for name, alpha in influence.items():
        if alpha and (nominal := joint.variables[name].nominal):
            design = np.min(point[name]) if alpha > 0 else np.max(point[name])
            # By the effect of its size, so that a load may be written as negative.
            ratio = (nominal, design) if alpha * nominal > 0 else (design, nominal)
            with np.errstate(divide="ignore"):
                factors[name] = float(np.divide(*ratio))
    values = {name: point[name] for name in joint.places}
    return {"influence": influence, "design_values": values, "partial_factors": factors}
