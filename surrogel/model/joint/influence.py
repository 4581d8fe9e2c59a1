"""Influence factors, design values and partial factors at a design point (EN 1990, annex C)."""

from collections.abc import Container
from typing import Any

import numpy as np

from ...checks import Array
from .distribution import JointDistribution


def score_slopes(
    joint: JointDistribution,
    u: Array,
    gradient: Array,
    used: Container[str],
    spreads: Array | float = 1.0,
) -> Array:
    """Return the unit gradient of g with respect to the variables' own normal scores.

    ``gradient`` is that in standard normal space, at ``u``. Unlike it, the result does not depend
    on the order of the variables (Der Kiureghian's γ). ``spreads`` are the standard deviations of
    the scores, where evidence has narrowed them.
    """
    continuous = ~joint.is_discrete
    relevant = np.array([name in used for name in joint.names]) & continuous
    in_scores = np.linalg.solve(joint.jacobian(u).T, gradient * continuous) * relevant
    in_scores *= spreads * _spread_given_discrete(joint, u)
    return np.asarray(in_scores / (np.linalg.norm(in_scores) or 1))


def _spread_given_discrete(joint: JointDistribution, u: Array) -> Array:
    """Return the standard deviation of each normal score, with the discrete variables held.

    It is 1, except for a conditional variable whose marginal mixes several discrete values.
    """
    spread = np.ones(joint.dim)
    for name in joint.given:
        if joint.with_parents([name]) & joint.discrete.keys():
            column = joint.column(name)
            spread[column] = np.linalg.norm(joint.jacobian(u)[column])
    return spread


def code_values(
    joint: JointDistribution,
    u: Array,
    gradient: Array,
    used: Container[str],
    spreads: Array | float = 1.0,
) -> dict[str, Any]:
    """Return a result's ``influence``, ``design_values`` and ``partial_factors`` at ``u``."""
    point = joint.named(joint.to_x(u))
    alphas = joint.by_variable(score_slopes(joint, u, gradient, used, spreads), power=2)
    # Adding 0.0 turns -0.0 into 0.0.
    influence = {name: alpha + 0.0 for name, alpha in alphas.items() if name not in joint.discrete}
    factors = {}
    for name, alpha in influence.items():
        if alpha and (nominal := joint.variables[name].nominal):
            design = np.min(point[name]) if alpha > 0 else np.max(point[name])
            # A resistance helps by its magnitude, so that a load may be written as negative.
            is_resistance = alpha * nominal > 0
            ratio = (nominal, design) if is_resistance else (design, nominal)
            with np.errstate(divide="ignore"):
                factors[name] = float(np.divide(*ratio))
    values = {name: point[name] for name in joint.places}
    return {"influence": influence, "design_values": values, "partial_factors": factors}
