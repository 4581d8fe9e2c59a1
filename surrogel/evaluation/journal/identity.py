"""Which model a journal's runs belong to, as entries of its ``meta`` table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..fingerprint import model_fingerprint, solver_fingerprint

if TYPE_CHECKING:
    from ...model.problem import Problem

# What depends on the margin. One solver's journal may hold runs made under several.
LAYOUT = ("fingerprint", "variables", "used", "margins")


def identity(problem: "Problem") -> dict[str, Any]:
    model = problem.model
    found = {"variables": list(problem.variables), "used": list(model.used)}
    solver = {"solver": solver_fingerprint(model), "read": list(model.read)} if model.staged else {}
    return found | solver | {"fingerprint": model_fingerprint(model)}


def _difference(then: Mapping[str, Any], now: Mapping[str, Any], keys: dict[str, str]) -> str:
    for key, what in keys.items():
        if set(before := then.get(key, ())) != set(now[key]):
            return f"its {what} were {', '.join(before)}, not {', '.join(now[key])}"
    return ""


def compared(then: Mapping[str, Any], now: Mapping[str, Any]) -> tuple[str, bool]:
    """How the names differ, if they do; and whether the stored runs hold for the model ``now``."""
    if then.get("solver") and "solver" not in now:
        return "it holds a solver's outputs, and this limit state is no Model", False
    if then.get("solver"):
        difference = _difference(then, now, {"read": "solver's arguments"})
        return difference, not difference and then["solver"] == now["solver"]
    keys = {"variables": "variables"} | ({} if "solver" in now else {"used": "arguments"})
    difference = _difference(then, now, keys)
    return difference, not difference and then.get("fingerprint") == now["fingerprint"]


def rebound(then: Mapping[str, Any], now: Mapping[str, Any], adopted: bool) -> dict[str, Any]:
    """The entries that change for a model that may use the runs.

    If it is ``adopted`` on the user's word, that holds for the latest margin too.
    """
    if "solver" not in now:
        return {"fingerprint": now["fingerprint"]}
    layouts, present = list(then.get("layouts", ())), then.get("layout", 0)
    layouts[present : present + 1] = [{key: then.get(key, []) for key in LAYOUT}]
    if adopted:
        layouts[present]["fingerprint"] = now["fingerprint"]
    alike = [
        each["fingerprint"] == now["fingerprint"]
        and set(each["variables"]) == set(now["variables"])
        for each in layouts
    ]
    if not any(alike):
        layouts.append({key: now.get(key, []) for key in LAYOUT})
    if not alike[present]:
        present = [*alike, True].index(True)
    solver = {"solver": now["solver"], "read": then["read"] if then.get("solver") else now["read"]}
    return solver | {"layouts": layouts, "layout": present} | dict(layouts[present])
