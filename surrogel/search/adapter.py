"""Any mealpy optimiser in the place of the fireflies. mealpy is slow to import, so only on use."""

import contextlib
import copy
import random
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import Array, suggest
from ..errors import InputError
from .firefly import Objective

# Most optimisers subtract or rank fitness values, which -inf turns into NaN.
DARKEST = -1e30


def check_optimizer(optimizer: Any) -> None:
    """Refuse what is not ``None`` or a mealpy optimiser: an instance, a class or a class name."""
    if optimizer is not None:
        _instance(optimizer, size=30, epochs=50)


def _instance(optimizer: Any, size: int, epochs: int) -> Any:
    """A fresh optimiser; the user's own instance keeps its settings and is left alone."""
    import mealpy

    if isinstance(optimizer, str):
        classes = mealpy.get_all_optimizers(verbose=False)
        if optimizer not in classes:
            near = f"Original{optimizer.upper()}"
            hint = suggest(near if near in classes else optimizer, classes)
            raise InputError(f"mealpy has no optimizer {optimizer!r}. {hint}")
        optimizer = classes[optimizer]
    if isinstance(optimizer, type) and issubclass(optimizer, mealpy.Optimizer):
        try:
            optimizer = optimizer(epoch=epochs, pop_size=size)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{optimizer.__name__} could not be made ({error}); pass an instance of it."
            ) from error
    if not isinstance(optimizer, mealpy.Optimizer) or not optimizer.epoch:
        raise InputError(
            'optimizer must be a mealpy optimiser, its class or its name such as "OriginalPSO", '
            f"got {optimizer!r}."
        )
    return copy.deepcopy(optimizer)


@contextlib.contextmanager
def _contained(seed: int) -> Iterator[None]:
    """Some optimisers draw from the global generators: seed those, and put them back after."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="mealpy")
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


def run_mealpy(
    optimizer: Any, objective: Objective, x: Array, rng: np.random.Generator, epochs: int
) -> tuple[Array, Array]:
    """The first swarm ``x`` and the last population, in the unit cube, with their values.

    Most optimisers end on one peak; the first swarm still shows the others.
    """
    import mealpy

    solver, dim = _instance(optimizer, len(x), epochs), x.shape[1]
    first = x[np.argsort(-objective(x), kind="stable")]
    first = np.vstack([first, rng.random((solver.pop_size, dim))])[: solver.pop_size]

    def inside(points: Any) -> Array:
        return np.asarray(np.clip(np.nan_to_num(np.atleast_2d(points)), 0, 1))

    problem = {
        "bounds": mealpy.FloatVar(lb=[0.0] * dim, ub=[1.0] * dim),
        "minmax": "min",
        "obj_func": lambda point: -max(float(objective(inside(point))[0]), DARKEST),
        "log_to": None,
    }
    seed = int(rng.integers(2**31))
    with _contained(seed):
        best = solver.solve(problem, starting_solutions=first, seed=seed)
    x = np.vstack([inside([agent.solution for agent in [best, *solver.pop]]), x])
    return x, objective(x)
