"""Read the [analysis] section. A method's options come from its signature, so none is missed."""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

from ..checks import count, suggest
from ..errors import warn_caller
from ..io.textfiles import keyword, plain_name
from ..methods.registry import METHODS
from ..phrases import listed
from .document import Node, as_switch, pick
from .limit_state import Scope

# What every method takes, and the study or the command line gives under these names.
SHARED = ("seed", "max_calls", "workers", "on_error", "journal")
ON_ERROR_CHOICES = ("raise", "failure", "skip")
# The arguments of a method that a study cannot give as that method's own options.
_NOT_OWN = (*SHARED, "problem", "method", "rng", "executor", "progress", "target_beta")
_METHOD_SYNONYMS = {
    "analyze": "hybrid",
    "mc": "monte_carlo",
    "mcs": "monte_carlo",
    "subset": "subset_simulation",
}
_KEY_SYNONYMS = {"rng": "seed", "optimiser": "optimizer"}


def method_names(design: bool) -> list[str]:
    if not design:
        return list(METHODS)
    from ..design import optimize

    return list(optimize.METHODS)


def method_name(word: object, design: bool) -> str:
    """Return the name of the method that ``word`` spells or abbreviates."""
    return pick("method", word, method_names(design), _METHOD_SYNONYMS)


def method_function(method: str, design: bool) -> Callable[..., Any]:
    if not design:
        return METHODS[method]
    from ..design.optimize import optimize_design

    return optimize_design


def own_options(method: str, design: bool) -> dict[str, inspect.Parameter]:
    """Return the method's parameters, without those that all methods share."""
    parameters = inspect.signature(method_function(method, design)).parameters
    return {name: parameter for name, parameter in parameters.items() if name not in _NOT_OWN}


def _word(node: Node) -> str:
    """Read a choice in any case and punctuation: ``Gradient projection``, ``HL-RF``."""
    return re.sub(r"[-\s]+", "_", plain_name(node.string()).lower()).replace("hl_rf", "hlrf")


def _numbers(node: Node) -> Any:
    """Read a number, or lists and tables of them to any depth. Whole numbers become integers."""
    if isinstance(node.value, dict):
        return {name: _numbers(entry) for name, entry in node.entries().items()}
    if isinstance(node.value, list):
        return [_numbers(item) for item in node.listed()]
    value = node.number()
    if isinstance(node.value, int):  # a float would round a large seed
        return node.value
    return int(value) if value % 1 == 0 else value


def _own_value(parameter: inspect.Parameter, node: Node, scope: Scope) -> Any:
    """Read the value of a method's own option, as the type that its parameter takes."""
    kinds = (parameter.annotation, *get_args(parameter.annotation))
    optional = parameter.default is None or type(None) in kinds
    if optional and as_switch(node.value) is False:  # TOML has no None
        return None
    if parameter.name == "runs":
        return node.path(scope.folder)
    if parameter.name == "gradient":
        return scope.python(node)
    if parameter.name == "surrogate":
        with node.blame():
            return scope.code.regressor(node.string())
    if parameter.name == "learning" and ":" in node.string():
        return scope.python(node)
    if parameter.name == "optimizer":
        return node.string()
    if bool in kinds:
        return node.switch()
    return _word(node) if isinstance(parameter.default, str) else _numbers(node)


def _shared_value(key: str, node: Node, folder: Path) -> Any:
    """Read the value of one of the `SHARED` options."""
    if key == "journal":
        return node.path(folder) if as_switch(node.value) is None else node.switch()
    with node.blame():
        if key == "on_error":
            return pick(key, node.value, ON_ERROR_CHOICES)
        value = _numbers(node)
        count(key, value, least=0 if key == "seed" else 1)
        return value


@dataclass(frozen=True)
class Analysis:
    """The [analysis] section of a study.

    ``shared`` holds the `SHARED` options, and ``tables`` those under [analysis.METHOD].
    ``general`` holds the rest, unread, since their types depend on the method that is run.
    """

    node: Node
    scope: Scope
    design: bool
    method: str = "hybrid"
    compare: tuple[str, ...] = ()
    shared: dict[str, Any] = field(default_factory=dict)
    general: dict[str, Node] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)

    def options(self, methods: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Return the own options of each of the methods that are to be run."""
        options: dict[str, dict[str, Any]] = {method: {} for method in methods}
        for key, node in self.general.items():
            takers = [method for method in options if key in own_options(method, self.design)]
            if not takers:
                self._report_unused(key, " or ".join(options))
            for method in takers:
                parameter = own_options(method, self.design)[key]
                options[method][key] = _own_value(parameter, node, self.scope)
        return {method: own | self.tables.get(method, {}) for method, own in options.items()}

    def _report_unused(self, key: str, chosen: str) -> None:
        """Refuse an option that no chosen method takes, or warn if the study's own method does."""
        if key not in own_options(self.method, self.design):
            owners = [method for method in METHODS if key in own_options(method, design=False)]
            raise self.general[key].error(
                f"{key} is an option of {listed(owners)}, not of {chosen}. Remove it, or move it "
                f"under [analysis.{owners[0]}], where it applies to that method alone."
            )
        message = (
            f"{key} is an option of the study's method, {self.method}. It does not apply to "
            f"{chosen}, and is ignored."
        )
        warn_caller(message)


def _valid_keys(node: Node, design: bool) -> list[str]:
    methods = method_names(design)
    keys = ["method", *SHARED, *methods]
    if not design:
        keys.append("compare")
    # Loading every method takes a second, so that is done only if some key is still unknown.
    known = set(map(keyword, keys))
    if any(keyword(key) not in known for key in node.entries()):
        keys += dict.fromkeys(key for method in methods for key in own_options(method, design))
    return keys


def _read_method_table(method: str, node: Node, scope: Scope, design: bool) -> dict[str, Any]:
    """Read an [analysis.METHOD] table: the method's own options, and its ``max_calls``."""
    own = own_options(method, design)
    options = {}
    for name, entry in node.fields([*own, "max_calls"], _KEY_SYNONYMS).items():
        if name in own:
            options[name] = _own_value(own[name], entry, scope)
        else:
            options[name] = _shared_value(name, entry, scope.folder)
    return options


def read_analysis(node: Node, scope: Scope, design: bool) -> Analysis:
    methods = method_names(design)
    analysis = Analysis(node, scope, design)
    for key, entry in node.fields(_valid_keys(node, design), _KEY_SYNONYMS).items():
        if key == "method":
            with entry.blame():
                analysis = replace(analysis, method=method_name(entry.value, design))
        elif key == "compare":
            if not isinstance(entry.value, list):
                raise entry.error(
                    f'Expected a list of methods, as in ["hybrid", "form"]. {suggest("", methods)}'
                )
            with entry.blame():
                names = tuple(method_name(word, design) for word in entry.value)
            analysis = replace(analysis, compare=names)
        elif key in SHARED:
            analysis.shared[key] = _shared_value(key, entry, scope.folder)
        elif key in methods:
            analysis.tables[key] = _read_method_table(key, entry, scope, design)
        else:
            analysis.general[key] = entry
    return analysis
