"""The user's Python files: what they import, and their content without comments or layout."""

import ast
import contextlib
import importlib.util
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ...io.textfiles import read_bytes, read_text
from ..fixed import file_digest
from .reader import digest


def source_code(file: Path) -> str:
    """As Python reads it, with its declared encoding; failing that, as any other text."""
    try:
        return importlib.util.decode_source(read_bytes(file))
    except (SyntaxError, UnicodeDecodeError):
        return read_text(file)


def syntax_tree(file: Path) -> ast.Module | None:
    with contextlib.suppress(SyntaxError, ValueError):
        return ast.parse(source_code(file)) if file.suffix.lower() == ".py" else None
    return None


def content(file: Path) -> str:
    """A digest of a file; for Python, one that overlooks comments and layout."""
    if tree := syntax_tree(file):
        return digest(ast.unparse(tree))
    return file_digest(file)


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
    place = root
    for part in filter(None, name.split(".")):
        place /= part
        yield from filter(Path.is_file, (place.with_suffix(".py"), place / "__init__.py"))


def imported(tree: ast.AST | None, file: Path, root: Path) -> Iterator[Path]:
    """The files under ``root`` that the ``tree`` of ``file`` imports, inside its functions too."""
    for node in ast.walk(tree or ast.Pass()):
        if isinstance(node, ast.Import):
            start, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = file.joinpath(*[".."] * node.level).resolve() if node.level else root
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for name in names:
            yield from module_files(name, start)


def with_imports(files: Iterable[Path], roots: Sequence[Path]) -> list[Path]:
    """These files, and all under the ``roots`` that they lead to."""
    found = list(dict.fromkeys(files))
    for file in found:
        tree = syntax_tree(file)
        found += sorted({new for root in roots for new in imported(tree, file, root)} - {*found})
    return found
