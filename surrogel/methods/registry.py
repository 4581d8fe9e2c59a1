"""The methods by the names that study files and `compare` use."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

_FUNCTIONS = {
    "hybrid": "analyze",
    "form": "form",
    "sorm": "sorm",
    "monte_carlo": "monte_carlo",
    "importance_sampling": "importance_sampling",
    "subset_simulation": "subset_simulation",
    "weighted_simulation": "weighted_simulation",
    "inverse_form": "inverse_form",
}
# These approximate the failure surface, and do not know their own error.
WITHOUT_INTERVAL = ("form", "sorm")


class _Methods(Mapping[str, Callable[..., Any]]):
    """This imports a method when it is asked for, so that FORM does not wait for the surrogate."""

    def __getitem__(self, name: str) -> Callable[..., Any]:
        function_name = _FUNCTIONS[name]
        module = importlib.import_module(f".{name}", __package__)
        method: Callable[..., Any] = getattr(module, function_name)
        return method

    def __iter__(self) -> Iterator[str]:
        return iter(_FUNCTIONS)

    def __len__(self) -> int:
        return len(_FUNCTIONS)


METHODS: Mapping[str, Callable[..., Any]] = _Methods()
