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
    """Return a function's source text, or a lambda's body.

    It is empty if there is no file, it is too large to parse, or it has been edited since.
    """
    code = function.__code__
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    return _source_in(code, text) if len(text) <= MOST_SOURCE else ""


@functools.lru_cache(maxsize=8)
def _parsed(text: str) -> tuple[ast.Module, set[types.CodeType]]:
    """Return the syntax tree of a source file, and all the code objects that it compiles to."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they were shown when it was first compiled
        tree = ast.parse(text)
        # A notebook compiles each statement by itself, and that can give other instructions.
        modules = [tree, *(ast.Module([statement], []) for statement in tree.body)]
        compiled = (compile(module, "", "exec", dont_inherit=True) for module in modules)
        return tree, {_without_flags(code) for outer in compiled for code in codes(outer)}


def _without_flags(code: types.CodeType) -> types.CodeType:
    """Return the code without its flags, which a ``from __future__`` elsewhere may have set."""
    inner = tuple(_without_flags(c) if isinstance(c, types.CodeType) else c for c in code.co_consts)
    return code.replace(co_flags=0, co_consts=inner)


@functools.lru_cache(maxsize=256)
def _source_in(code: types.CodeType, text: str) -> str:
    try:
        tree, compiled = _parsed(text)
        if _without_flags(code) not in compiled:
            return ""
        return (
            _lambda_body(code, tree)
            if code.co_name == "<lambda>"
            else _function_source(code, tree, text)
        )
    except (SyntaxError, ValueError, RecursionError):
        return ""


def _function_source(code: types.CodeType, tree: ast.Module, text: str) -> str:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            first = min([node.lineno, *(each.lineno for each in node.decorator_list)])
            if first == code.co_firstlineno:
                return textwrap.dedent("\n".join(text.split("\n")[first - 1 : node.end_lineno]))
    return ""


def _lambda_body(code: types.CodeType, tree: ast.Module) -> str:
    """Return the body of the innermost lambda on the code's line that spans its instructions."""
    spans = [
        (line, column, end_line, end_column)
        for line, end_line, column, end_column in code.co_positions()
        if line and end_line and (column or end_column)
    ]

    def holds(body: ast.expr) -> bool:
        start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
        return all(start <= span[:2] and span[2:] <= end for span in spans)

    bodies = [
        node.body
        for node in ast.walk(tree)
        if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno and holds(node.body)
    ]
    is_ambiguous = len(bodies) > 1 and not spans
    return "" if not bodies or is_ambiguous else ast.unparse(bodies[-1])
