"""The least on a sphere of the greatest of several margins, which lies on a kink of it."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from ...checks import Array
from .path import Iterate, Path, follow
from .sphere import safeguarded
from .surface import Spent, Stuck, Surface, norm

# The search takes about five steps where it works at all.
MOST_STEPS = 30


def descend(
    surface: Surface,
    beta: float,
    start: Array,
    limit: int,
    known: Callable[[Array, float], bool] = lambda u, g: False,
) -> Path:
    """A search that follows each of the surface's ``members``; `safeguarded` where that fails."""
    iterates: list[Iterate] = []
    if surface.members:
        try:
            start, gradient = _corner(surface, beta, start, min(limit, MOST_STEPS), iterates)
            if gradient is not None:
                end = Iterate(start, surface.value(start), gradient, surface.clock())
                earlier = [step for step in iterates if not np.array_equal(step.u, start)]
                return Path((*earlier, end), True, f"Settled in {len(earlier)} iteration(s).")
        except Spent as spent:
            return Path(tuple(iterates), False, str(spent), spent=True)
        except Stuck:  # a member is flat or infinite, which need not hold for the greatest
            pass
    return follow(surface, safeguarded(surface, beta, start), limit, known)


def _planes(surface: Surface, u: Array) -> tuple[Array, Array]:
    values, gradients = zip(*(member.linearise(u) for member in surface.members), strict=True)
    return np.array(values), np.array(gradients)


def _corner(
    surface: Surface, beta: float, start: Array, limit: int, iterates: list[Iterate]
) -> tuple[Array, Array | None]:
    """The least t with every margin below it; and the gradient there, if it is a minimum."""
    values, gradients = _planes(surface, start)
    scale = norm(gradients[values.argmax()])
    if not start.any():
        start = -gradients[values.argmax()]

    def on_sphere(v: Array) -> Array:
        return np.asarray(beta * v[:-1] / norm(v[:-1]))

    def room(v: Array) -> Array:
        values = np.array([member.value(on_sphere(v)) for member in surface.members])
        return np.asarray(np.nan_to_num(v[-1] - values / scale, nan=-1e3, posinf=1e3, neginf=-1e3))

    def slopes(v: Array) -> Array:
        values, gradients = _planes(surface, u := on_sphere(v))
        iterates.append(
            Iterate(u, float(values.max()), gradients[values.argmax()], surface.clock())
        )
        rows = _across(gradients, u) * beta / norm(v[:-1])
        return np.column_stack([-rows / scale, np.ones(len(rows))])

    first = np.append(beta * start / norm(start), 0.0)
    first[-1] = -room(first).min()
    found = optimize.minimize(
        lambda v: (v[-1], np.eye(len(v))[-1]),
        first,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": room, "jac": slopes},
        options={"maxiter": limit, "ftol": surface.tolerance**2 / 10},
    )
    if not np.isfinite(found.x).all():
        raise Stuck("The search for a corner broke down.")
    return (u := on_sphere(found.x)), _balanced(surface, u)


def _across(gradients: Array, u: Array) -> Array:
    return np.asarray(gradients - np.outer(gradients @ u, u) / (u @ u))


def _balanced(surface: Surface, u: Array) -> Array | None:
    """The mean of the greatest margins' gradients that points along u (Kuhn-Tucker), if any."""
    values, gradients = _planes(surface, u)
    lengths = np.array([norm(gradient) for gradient in gradients])
    active = values.max() - values <= surface.tolerance * lengths
    alphas = gradients[active] / lengths[active, None]
    system = np.vstack([_across(alphas, u).T, np.ones(len(alphas))])
    shares = optimize.nnls(system, np.eye(len(system))[-1])[0] / lengths[active]
    gradient = shares @ gradients[active] / shares.sum()
    aside = norm(_across(gradient[None], u)[0])
    return np.asarray(gradient) if aside < surface.tolerance * norm(gradient) else None
