"""The user's Python files: what they import, and their content without comments or layout."""

import ast
import contextlib
import functools
import importlib.util
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ...io.textfiles import read_bytes, read_text
from ..running.fixed import file_digest
from .libraries import is_library_elsewhere
from .limits import current_limits, same_look
from .reader import digest

# The most files that imports are followed to, and the most imported names that are looked up.
MOST_MODULES, MOST_IMPORTS = 300, 3000
_IMPORT = re.compile(r"(?m)^[ \t]*((?:from[ \t]+[\w.]+[ \t]+)?import\b[ \t]*(?:\([^)]*\)|.+))")


def source_code(file: Path) -> str:
    """As Python reads it, with its declared encoding; failing that, as any other text."""
    try:
        return importlib.util.decode_source(read_bytes(file))
    except (SyntaxError, UnicodeDecodeError):
        return read_text(file)


def is_parsed(file: Path) -> bool:
    """Whether it is a Python file that the present look has room for."""
    return file.suffix.lower() == ".py" and current_limits().may_parse(file)


@functools.lru_cache(maxsize=MOST_MODULES)
def parse(source: str) -> ast.Module | None:
    """The tree is shared, and must not be changed."""
    with contextlib.suppress(SyntaxError, ValueError):
        return ast.parse(source)
    return None


def syntax_tree(file: Path) -> ast.Module | None:
    with contextlib.suppress(ValueError):
        return parse(source_code(file)) if is_parsed(file) else None
    return None


def content(file: Path) -> str:
    """A digest of a file; for Python that is parsed, one that overlooks comments and layout."""
    tree = syntax_tree(file)
    return digest(without_comments(tree)) if tree else file_digest(file)


@functools.lru_cache(maxsize=MOST_MODULES)
def without_comments(tree: ast.Module) -> str:
    return ast.unparse(tree)


def literals(file: Path) -> dict[str, object]:
    """The names that a module sets to a plain value, as last written."""
    found: dict[str, object] = {}
    for node in getattr(syntax_tree(file), "body", ()):
        if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name):
            found.pop(target.id, None)
            with contextlib.suppress(ValueError, TypeError):
                found[target.id] = ast.literal_eval(node.value)
    return found


def module_files(name: str, root: Path) -> Iterator[Path]:
    """The files under ``root`` that importing the dotted ``name`` runs."""
    place = str(root)
    for part in filter(None, name.split(".")):
        place = os.path.join(place, part)
        for file in filter(os.path.isfile, (f"{place}.py", os.path.join(place, "__init__.py"))):
            if is_library_elsewhere(file):
                return
            yield Path(file)


@functools.lru_cache(maxsize=MOST_MODULES)
def _imports(tree: ast.Module) -> list[tuple[int, str]]:
    """Each dotted name, inside functions too, after the number of dots that it starts with."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [(node.level, f"{node.module or ''}.{alias.name}") for alias in node.names]
    return found


def _imports_of(file: Path) -> Iterator[tuple[int, str]]:
    """Of a file that is too large to parse, only the lines that look like imports are parsed."""
    if tree := syntax_tree(file):
        yield from _imports(tree)
    elif file.suffix.lower() == ".py" and not is_parsed(file) and current_limits().may_search(file):
        for statement in dict.fromkeys(_IMPORT.findall(source_code(file))):
            if tree := parse(statement):
                yield from _imports(tree)


def with_imports(files: Iterable[Path], roots: Sequence[Path]) -> list[Path]:
    """These files, and those under the ``roots`` that they lead to, the nearest first."""
    found = list(dict.fromkeys(files))
    with same_look() as limits:
        for file in found:
            if not limits.allows("following files", file, 1, MOST_MODULES):
                break
            imported: set[Path] = set()
            for dots, name in _imports_of(file):
                if not limits.allows("following imports", (file, dots, name), 1, MOST_IMPORTS):
                    break
                starts = [file.joinpath(*[".."] * dots).resolve()] if dots and roots else roots
                imported.update(new for start in starts for new in module_files(name, start))
            found += sorted(imported.difference(found))
    return found
