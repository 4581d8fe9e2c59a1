"""Any mealpy optimiser can take the place of the fireflies. It is imported only on use."""

import contextlib
import copy
import inspect
import random
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..checks import Array, suggest
from ..errors import InputError, SurrogelError, warn_caller
from .firefly import Landscape, Objective, fly

# Most optimisers subtract or rank fitness values, which -inf turns into NaN.
WORST_FITNESS = -1e30
# Some refuse a swarm or a run that is small for their other defaults: (size, epochs) to try.
LARGER_SIZES = (50, 15), (40, 50), (50, 50), (100, 50), (100, 200)
# Some cannot cross or mutate so few coordinates as a problem has, and get this many idle ones more.
IDLE_COORDINATES = 3
REHEARSED_EPOCHS = 5

# The global generators belong to one search at a time.
_LOCK = threading.RLock()


class _Breakdown(InputError):
    """The optimiser's own code raised."""


class _Fitness(np.ndarray[Any, Any]):
    """mealpy 3.0.1's roulette wheel calls a method that numpy 2 has dropped."""

    def ptp(self) -> Any:
        return self.max() - self.min()


def check_optimizer(optimizer: Any) -> tuple[str, ...]:
    """Refuse what is not ``None`` or a mealpy optimiser: an instance, a class or a class name.

    It is tried twice, so that a mistake costs no run. If the two searches differ, it warns and
    returns that warning.
    """
    if optimizer is None:
        return ()
    solver = _instance(optimizer, size=30, epochs=50)
    first, second = _rehearsal(optimizer), _rehearsal(optimizer)
    if first == second:
        return ()
    text = (
        f"The optimizer {type(solver).__name__} does not repeat its search for the same seed. So "
        "the same rng can give another result, and an analysis that resumes from a journal may "
        "make further runs."
    )
    warn_caller(text)
    return (text,)


def _rehearsal(optimizer: Any) -> list[list[float]]:
    """Return every point that a short search asks for."""
    asked: list[list[float]] = []

    def ripples(x: Array) -> Array:
        asked.extend(x.tolist())
        return np.asarray(np.cos(9 * x).sum(axis=1) - x.sum(axis=1) - 9)

    rng = np.random.default_rng(0)
    _search(optimizer, ripples, rng.random((30, 4)), rng, 15, stop=REHEARSED_EPOCHS)
    return asked


def _instance(optimizer: Any, size: int, epochs: int) -> Any:
    """Return an instance of the optimiser. The user's own instance keeps its settings."""
    import mealpy

    if isinstance(optimizer, str):
        # From 3.0.2 on it prints them unless told not to; 3.0.1 has no such option.
        quiet = dict.fromkeys(inspect.signature(mealpy.get_all_optimizers).parameters, False)
        classes = mealpy.get_all_optimizers(**quiet)
        if optimizer not in classes:
            near = f"Original{optimizer.upper()}"
            hint = suggest(near if near in classes else optimizer, classes)
            raise InputError(f"mealpy has no optimizer {optimizer!r}. {hint}")
        optimizer = classes[optimizer]
    if isinstance(optimizer, type) and issubclass(optimizer, mealpy.Optimizer):
        optimizer = _made(optimizer, size, epochs)
    if not isinstance(optimizer, mealpy.Optimizer) or not optimizer.epoch:
        raise InputError(
            'optimizer must be a mealpy optimiser, its class or its name such as "OriginalPSO", '
            f"got {optimizer!r}."
        )
    return optimizer


def _made(kind: type, size: int, epochs: int) -> Any:
    """Make an optimiser of this class, with a larger swarm or more epochs if it insists."""
    for least, shortest in ((size, epochs), *LARGER_SIZES):
        try:
            return kind(epoch=max(epochs, shortest), pop_size=max(size, least))
        except (TypeError, ValueError) as error:
            refusal = error
    raise InputError(
        f"The optimizer {kind.__name__} could not be made with the usual settings ({refusal}). "
        "Make an instance of it yourself, and pass that as optimizer."
    ) from refusal


@contextlib.contextmanager
def _contained(seed: int) -> Iterator[None]:
    """Seed what an optimiser may draw from beside its own generator, and put it all back after.

    That is the global generators, and new ones made without a seed, as scipy's samplers do.
    """
    with _LOCK:
        states = random.getstate(), np.random.get_state()  # noqa: NPY002
        make, thread = np.random.default_rng, threading.get_ident()
        seeds = np.random.SeedSequence(seed)

        def seeded(seed: Any = None) -> np.random.Generator:
            ours = seed is None and threading.get_ident() == thread
            return make(seeds.spawn(1)[0] if ours else seed)

        try:
            random.seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            np.random.default_rng = seeded
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="mealpy")
                yield
        finally:
            np.random.default_rng = make
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


def run_mealpy(
    optimizer: Any, landscape: Landscape, x: Array, rng: np.random.Generator, epochs: int
) -> tuple[Array, Array]:
    """Return the first swarm ``x`` and the last population, in the unit cube, with their values.

    Most optimisers end on one peak; the first swarm still shows the others.
    """
    try:
        x = np.vstack([_search(optimizer, lambda x: landscape(x)[1], x, rng, epochs), x])
    except _Breakdown as error:  # Runs have been made by now, so the analysis goes on.
        warn_caller(f"{error} The built-in firefly search was used in its place for that step.")
        return fly(landscape, x, rng, epochs)
    return landscape(x)


def _search(
    optimizer: Any,
    objective: Objective,
    x: Array,
    rng: np.random.Generator,
    epochs: int,
    stop: int | None = None,
) -> Array:
    """Return the last population, after ``stop`` epochs if the optimiser is set to more."""
    import mealpy

    with _contained(0):
        chosen = _instance(optimizer, len(x), epochs)
    dim = x.shape[1]
    first = x[np.argsort(-objective(x), kind="stable")]
    first = np.vstack([first, rng.random((chosen.pop_size, dim))])[: chosen.pop_size]
    seed = int(rng.integers(2**31))
    ending = {"max_epoch": stop} if stop else None

    def inside(points: Any) -> Array:
        return np.asarray(np.clip(np.nan_to_num(np.atleast_2d(points)[:, :dim]), 0, 1))

    def solve(start: Array) -> Array:
        solver = copy.deepcopy(chosen)  # The user's own is left alone.
        if mealpy.__version__ == "3.0.1":
            wheel = solver.get_index_roulette_wheel_selection
            solver.get_index_roulette_wheel_selection = lambda f: wheel(np.ravel(f).view(_Fitness))
        with _contained(seed):
            problem = {
                "bounds": mealpy.FloatVar(lb=[0.0] * start.shape[1], ub=[1.0] * start.shape[1]),
                "minmax": "min",
                "obj_func": lambda point: -max(float(objective(inside(point))[0]), WORST_FITNESS),
                "log_to": None,
            }
            best = solver.solve(problem, starting_solutions=start, seed=seed, termination=ending)
        return inside([agent.solution for agent in [best, *solver.pop]])

    for idle in (0, IDLE_COORDINATES):
        try:
            return solve(np.hstack([first, rng.random((len(first), idle))]))
        except SurrogelError:
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            fault = error
    raise _Breakdown(
        f"The optimizer {type(chosen).__name__} broke down under mealpy {mealpy.__version__} "
        f"({type(fault).__name__}: {fault})."
    ) from fault
