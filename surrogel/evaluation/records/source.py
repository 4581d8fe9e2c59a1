"""The source text of a function, but only if it is still what the function was made from."""

import ast
import functools
import linecache
import textwrap
import types
import warnings

from ..fingerprint.bytecode import codes
from ..fingerprint.limits import MOST_SOURCE


def source_of(function: types.FunctionType) -> str:
    """Of a lambda, its body.

    Empty if there is no file, it is too large to parse, or it has been edited since.
    """
    code = function.__code__
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    return _found(code, text) if len(text) <= MOST_SOURCE else ""


@functools.lru_cache(maxsize=8)
def _parsed(text: str) -> tuple[ast.Module, set[types.CodeType]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were shown when it was first compiled
        tree = ast.parse(text)
        # A notebook compiles each statement by itself, and that can give other instructions.
        wholes = [tree, *(ast.Module([statement], []) for statement in tree.body)]
        made = (compile(whole, "", "exec", dont_inherit=True) for whole in wholes)
        return tree, {_bare(code) for module in made for code in codes(module)}


def _bare(code: types.CodeType) -> types.CodeType:
    """Without the flags, which follow a ``from __future__`` of another statement."""
    inner = tuple(_bare(c) if isinstance(c, types.CodeType) else c for c in code.co_consts)
    return code.replace(co_flags=0, co_consts=inner)


@functools.lru_cache(maxsize=256)
def _found(code: types.CodeType, text: str) -> str:
    try:
        tree, made = _parsed(text)
        if _bare(code) not in made:
            return ""
        return _lambda(code, tree) if code.co_name == "<lambda>" else _function(code, tree, text)
    except (SyntaxError, ValueError, RecursionError):
        return ""


def _function(code: types.CodeType, tree: ast.Module, text: str) -> str:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
            if first == code.co_firstlineno:
                return textwrap.dedent("\n".join(text.split("\n")[first - 1 : node.end_lineno]))
    return ""


def _lambda(code: types.CodeType, tree: ast.Module) -> str:
    """Of those on its line, the innermost whose body holds all its instructions."""
    spans = [(a, c, b, d) for a, b, c, d in code.co_positions() if a and b and (c or d)]

    def holds(body: ast.expr) -> bool:
        start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
        return all(start <= span[:2] and span[2:] <= end for span in spans)

    bodies = [
        node.body
        for node in ast.walk(tree)
        if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno and holds(node.body)
    ]
    return ast.unparse(bodies[-1]) if bodies and (spans or len(bodies) == 1) else ""
