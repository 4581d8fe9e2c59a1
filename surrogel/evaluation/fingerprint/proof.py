"""Checking that a worker holds the same model as the caller.

A function in a module travels as its name, and the worker takes it from its own copy of that
module, which may be older, newer or lack a value that the caller has set.
"""

import argparse
import ast
import contextlib
import functools
import importlib
import itertools
import os
import sys
import time
import types
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .limits import MOST_SOURCE, current_limits, size_of
from .reader import digest
from .sources import parse, source_code

# What is made of these differs between processes that hold the same model.
_OF_THE_PROCESS = frozenset(
    "time datetime perf_counter getpid tempfile mkdtemp uuid uuid4 socket gethostname platform "
    "cpu_count environ getenv current_process MPI".split()
)
# Other processors round otherwise.
ROUNDING = 1e-9
# Of one value, this many numbers and texts are compared, and this many entries of an array.
MOST_LEAVES, MOST_ENTRIES = 10_000, 200_000
# When this process last made sure of each module.
_CHECKED: dict[str, float] = {}


@functools.lru_cache(maxsize=64)
def _varying(file: str, modified: int) -> set[str]:
    """Return the names in a module that depend on the process, or that a function sets.

    The time that the file was ``modified`` only keeps the cache up to date.
    """
    found = set(_OF_THE_PROCESS)
    for node in ast.walk(parse(source_code(Path(file))) or ast.Pass()):
        if isinstance(node, ast.Global):
            found.update(node.names)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            parts = list(ast.walk(node))
            if found & {getattr(part, "id", getattr(part, "attr", "")) for part in parts}:
                names = (part for part in parts if isinstance(part, ast.Name))
                found.update(name.id for name in names if isinstance(name.ctx, ast.Store))
    return found


def _leaves(value: Any, depth: int = 0) -> Iterator[float | str | None]:
    """Yield the numbers and texts in plain data. Paths are left out, since they may differ.

    Each value that is visited also yields a None, by which the caller bounds the work.
    """
    yield None
    is_dataclass = hasattr(type(value), "__dataclass_fields__") and hasattr(value, "__dict__")
    if is_dataclass or isinstance(value, argparse.Namespace | types.SimpleNamespace):
        value = vars(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        entries = np.asarray(value).flat[:: value.size // MOST_ENTRIES + 1]
        flat = np.nan_to_num(entries.astype(float), posinf=0, neginf=0)
        yield from itertools.repeat(None, flat.size // 100)
        # Two weighted sums stand for the array. Their terms are positive, so rounding stays small.
        weights = 2 + np.cos(np.arange(flat.size))
        yield from (float(weights @ np.abs(flat)), float(weights @ (2 * np.abs(flat) + flat)))
    elif isinstance(value, float | np.floating):
        yield float(value)
    elif isinstance(value, int | np.integer | str) and not os.path.isabs(str(value)):
        yield str(value)[:MOST_ENTRIES]
    elif isinstance(value, dict) and depth < 4:
        keys = itertools.islice(value, MOST_LEAVES)
        for key in sorted((key for key in keys if isinstance(key, str | int)), key=str):
            yield from _leaves((key, value[key]), depth + 1)
    elif isinstance(value, list | tuple) and depth < 8:
        for item in value:
            yield from _leaves(item, depth + 1)


def _is_steady(name: str, file: str) -> bool:
    """Return whether a name in the module ``file`` has the same value in every process."""
    if not current_limits().allows("tracing values", file, size_of(Path(file)), 2 * MOST_SOURCE):
        return False
    return name.rpartition(".")[2] not in _varying(file, os.stat(file).st_mtime_ns)


@dataclass
class Proof:
    """A proof has digests of ``code`` and summaries of ``values``, from these ``modules``."""

    code: dict[str, set[str]] = field(default_factory=dict)
    values: dict[str, tuple[str, list[float]]] = field(default_factory=dict)
    modules: set[str] = field(default_factory=set)
    _visited: int = 0

    def merge(self, other: "Proof") -> None:
        for name, digests in other.code.items():
            self.code.setdefault(name, set()).update(digests)
        self.values |= other.values
        self.modules |= other.modules

    def add_code(self, module: str, name: str, description: object) -> None:
        if module != "__main__":  # which travels whole
            self.modules.add(module)
            self.code.setdefault(f"{module}.{name}", set()).add(digest(description))

    def add_value(self, module: str, name: str, value: Any) -> None:
        file = getattr(sys.modules.get(module), "__file__", None)
        if module == "__main__" or not file or not os.path.isfile(file):
            return
        self.modules.add(module)
        if f"{module}.{name}" in self.values or self._visited > 3 * MOST_LEAVES:
            return
        visited = list(itertools.islice(_leaves(value), MOST_LEAVES))
        self._visited += len(visited)
        leaves = [leaf for leaf in visited if leaf is not None]
        if leaves and _is_steady(name, file):
            texts = digest([leaf if isinstance(leaf, str) else 0 for leaf in leaves])
            self.values[f"{module}.{name}"] = texts, [v for v in leaves if isinstance(v, float)]

    def differences(self, other: "Proof") -> list[str]:
        """Return the dotted names that both proofs have, and that differ between them."""
        found = [k for k in self.code.keys() & other.code.keys() if self.code[k] != other.code[k]]
        for name in self.values.keys() & other.values.keys():
            (texts, numbers), (theirs, others) = self.values[name], other.values[name]
            if texts != theirs or not np.allclose(numbers, others, ROUNDING, 0, equal_nan=True):
                found.append(name)
        return sorted(found)

    def is_outdated(self) -> bool:
        """Return whether a module that this process holds has been edited since."""
        import psutil

        started = psutil.Process().create_time()
        found = False
        for name in self.modules:
            with contextlib.suppress(KeyError, AttributeError, TypeError, OSError):
                edited = os.path.getmtime(str(sys.modules[name].__file__))
                found |= edited > _CHECKED.get(name, started)
            _CHECKED[name] = time.time()
        return found

    def forget_modules(self) -> None:
        """Unload the modules, so that the next import reads their files."""
        for name in self.modules:
            if (module := sys.modules.pop(name, None)) is None:
                continue
            package, _, own = name.rpartition(".")
            with contextlib.suppress(KeyError):
                del vars(sys.modules[package])[own]
            # Cached bytecode overlooks an edit that keeps the size and falls in the same second.
            with contextlib.suppress(OSError):
                os.remove(getattr(module, "__cached__", None) or "")
        importlib.invalidate_caches()
