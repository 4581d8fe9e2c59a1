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
    """Return the text in its declared encoding, as Python reads it; failing that, in any."""
    try:
        return importlib.util.decode_source(read_bytes(file))
    except (SyntaxError, UnicodeDecodeError):
        return read_text(file)


def is_parsed(file: Path) -> bool:
    """Return whether it is a Python file that the present limits have room for."""
    return file.suffix.lower() == ".py" and current_limits().may_parse(file)


@functools.lru_cache(maxsize=MOST_MODULES)
def parse(source: str) -> ast.Module | None:
    """Return the syntax tree, which is shared and must not be changed; None if it is no Python."""
    with contextlib.suppress(SyntaxError, ValueError):
        return ast.parse(source)
    return None


def syntax_tree(file: Path) -> ast.Module | None:
    with contextlib.suppress(ValueError):
        return parse(source_code(file)) if is_parsed(file) else None
    return None


def content(file: Path) -> str:
    """Return a digest of a file. For parsed Python, it overlooks comments and layout."""
    tree = syntax_tree(file)
    return digest(without_comments(tree)) if tree else file_digest(file)


@functools.lru_cache(maxsize=MOST_MODULES)
def without_comments(tree: ast.Module) -> str:
    return ast.unparse(tree)


def literals(file: Path) -> dict[str, object]:
    """Return the names that a module sets to a plain value, as last written."""
    found: dict[str, object] = {}
    for node in getattr(syntax_tree(file), "body", ()):
        if isinstance(node, ast.Assign) and isinstance(target := node.targets[0], ast.Name):
            found.pop(target.id, None)
            with contextlib.suppress(ValueError, TypeError):
                found[target.id] = ast.literal_eval(node.value)
    return found


def module_files(name: str, root: Path) -> Iterator[Path]:
    """Yield the files under ``root`` that importing the dotted ``name`` runs."""
    place = str(root)
    for part in filter(None, name.split(".")):
        place = os.path.join(place, part)
        for file in filter(os.path.isfile, (f"{place}.py", os.path.join(place, "__init__.py"))):
            if is_library_elsewhere(file):
                return
            yield Path(file)


@functools.lru_cache(maxsize=MOST_MODULES)
def _imports(tree: ast.Module) -> list[tuple[int, str]]:
    """Return (leading dots, dotted name) for each import, also within functions."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += [(0, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [(node.level, f"{node.module or ''}.{alias.name}") for alias in node.names]
    return found


def _imports_of(file: Path) -> Iterator[tuple[int, str]]:
    """Yield a file's imports. Of one too large to parse, only lines like imports are parsed."""
    if tree := syntax_tree(file):
        yield from _imports(tree)
    elif file.suffix.lower() == ".py" and not is_parsed(file) and current_limits().may_search(file):
        for statement in dict.fromkeys(_IMPORT.findall(source_code(file))):
            if tree := parse(statement):
                yield from _imports(tree)


def with_imports(files: Iterable[Path], roots: Sequence[Path]) -> list[Path]:
    """Return these files, and those under the ``roots`` that they import, the nearest first."""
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
