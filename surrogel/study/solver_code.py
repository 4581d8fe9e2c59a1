"""A Python file without its margins, so that an edit of one leaves the solver's runs valid."""

import ast
from collections.abc import Iterable, Sequence

from ..evaluation.fingerprint.sources import parse, without_comments


def _names(trees: Iterable[ast.AST]) -> set[str]:
    """Return all the names that are read or imported."""
    found = set()
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Store):
            found.add(node.id)
        elif isinstance(node, ast.Attribute | ast.alias):
            found.add(node.attr if isinstance(node, ast.Attribute) else node.name)
    return found


def _defined(statement: ast.stmt) -> str | None:
    """Return the name that a statement defines, if it can do nothing else."""
    if isinstance(statement, ast.FunctionDef) and not statement.decorator_list:
        return statement.name
    if isinstance(statement, ast.Assign) and len(statement.targets) == 1:
        target, value = statement.targets[0], statement.value
        calls = any(isinstance(node, ast.Call) for node in ast.walk(value))
        if isinstance(target, ast.Name) and (isinstance(value, ast.Lambda) or not calls):
            return target.id
    return None


def without_margins(source: str, others: Iterable[ast.Module], unparsed: Sequence[bytes]) -> str:
    """Return the code without the margin of any Model or Command, or what only those use.

    ``others`` are the further modules, and ``unparsed`` the texts of those too large to parse.
    """
    if "Model" not in source and "Command" not in source and (whole := parse(source)):
        return without_comments(whole)
    tree = ast.parse(source)
    dropped: list[ast.AST] = []
    for call in [node for node in ast.walk(tree) if isinstance(node, ast.Call)]:
        kind = ast.unparse(call.func).rpartition(".")[2]
        if kind in ("Model", "Command"):
            dropped += [k for k in call.keywords if k.arg == "margin"] + call.args[1:]
            call.keywords = [k for k in call.keywords if k.arg != "margin"]
            del call.args[1:]
    if not dropped:
        return ast.unparse(tree)
    elsewhere = _names(others)
    while True:
        unused = _names(dropped) - _names([tree]) - elsewhere
        unused = {name for name in unused if not any(name.encode() in text for text in unparsed)}
        spare = [statement for statement in tree.body if _defined(statement) in unused]
        if not spare:
            return ast.unparse(tree)
        dropped += spare
        tree.body = [statement for statement in tree.body if statement not in spare]
