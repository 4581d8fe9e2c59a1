"""Minimise the greatest of several margins on a sphere. The minimum usually lies on a kink."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from ...checks import Array
from .path import LEAST_MARGIN_FOUND, Iterate, SearchPath, converged_in, follow
from .sphere import safeguarded
from .surface import OutOfRuns, SearchFailed, Surface, norm

# The search takes about five steps where it works at all.
MOST_STEPS = 30


def descend(
    surface: Surface,
    beta: float,
    start: Array,
    max_iterations: int,
    joins_earlier: Callable[[Array, float], bool] = lambda u, g: False,
) -> SearchPath:
    """Search with the gradient of each of the surface's ``members``, or else by `safeguarded`."""
    iterates: list[Iterate] = []
    if surface.members:
        try:
            u = _minimax(surface, beta, start, min(max_iterations, MOST_STEPS), iterates)
            gradient = _gradient_at_minimum(surface, u)
            if gradient is not None:
                end = Iterate(u, surface.value(u), gradient, surface.count_runs())
                earlier = [step for step in iterates if not np.array_equal(step.u, u)]
                return SearchPath(
                    (*earlier, end), True, converged_in(len(earlier), LEAST_MARGIN_FOUND)
                )
            start = u
        except OutOfRuns as error:
            return SearchPath(tuple(iterates), False, str(error), out_of_runs=True)
        except SearchFailed:  # A member is flat or infinite, which need not hold for the greatest.
            pass
    iteration = safeguarded(surface, beta, start)
    return follow(surface, iteration, max_iterations, joins_earlier, success=LEAST_MARGIN_FOUND)


def _linearise_members(surface: Surface, u: Array) -> tuple[Array, Array]:
    values, gradients = zip(*(member.linearise(u) for member in surface.members), strict=True)
    return np.array(values), np.array(gradients)


def _minimax(
    surface: Surface, beta: float, start: Array, max_iterations: int, iterates: list[Iterate]
) -> Array:
    """Minimise a bound t on every margin by SLSQP, and add the steps to ``iterates``.

    The unknowns v are a direction, followed by t.
    """
    values, gradients = _linearise_members(surface, start)
    scale = norm(gradients[values.argmax()])
    if not start.any():
        start = -gradients[values.argmax()]

    def on_sphere(v: Array) -> Array:
        return np.asarray(beta * v[:-1] / norm(v[:-1]))

    def slack(v: Array) -> Array:
        values = np.array([member.value(on_sphere(v)) for member in surface.members])
        return np.asarray(np.nan_to_num(v[-1] - values / scale, nan=-1e3, posinf=1e3, neginf=-1e3))

    def jacobian(v: Array) -> Array:
        u = on_sphere(v)
        values, gradients = _linearise_members(surface, u)
        greatest = values.argmax()
        iterates.append(
            Iterate(u, float(values[greatest]), gradients[greatest], surface.count_runs())
        )
        rows = _tangential(gradients, u) * beta / norm(v[:-1])
        return np.column_stack([-rows / scale, np.ones(len(rows))])

    first = np.append(beta * start / norm(start), 0.0)
    first[-1] = -slack(first).min()
    solution = optimize.minimize(
        lambda v: (v[-1], np.eye(len(v))[-1]),
        first,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack, "jac": jacobian},
        options={"maxiter": max_iterations, "ftol": surface.tolerance**2 / 10},
    )
    if not np.isfinite(solution.x).all():
        raise SearchFailed(
            "The search broke down at a corner of the failure surface, where several margins meet."
        )
    return on_sphere(solution.x)


def _tangential(gradients: Array, u: Array) -> Array:
    """Return the part of each row at right angles to ``u``."""
    return np.asarray(gradients - np.outer(gradients @ u, u) / (u @ u))


def _gradient_at_minimum(surface: Surface, u: Array) -> Array | None:
    """Return a weighted mean of the greatest margins' gradients that is parallel to ``u``.

    There is one only where the Kuhn-Tucker conditions hold.
    """
    values, gradients = _linearise_members(surface, u)
    lengths = np.array([norm(gradient) for gradient in gradients])
    active = values.max() - values <= surface.tolerance * lengths
    normals = gradients[active] / lengths[active, None]
    system = np.vstack([_tangential(normals, u).T, np.ones(len(normals))])
    weights = optimize.nnls(system, np.eye(len(system))[-1])[0] / lengths[active]
    gradient = weights @ gradients[active] / weights.sum()
    aside = norm(_tangential(gradient[None], u)[0])
    return np.asarray(gradient) if aside < surface.tolerance * norm(gradient) else None
