"""Sphinx's settings. The pages are plain Markdown; what only Sphinx can read is added here."""

import inspect
import pkgutil
import re

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import surrogel

project = "surrogel"
release = surrogel.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"surrogel {release}"
html_show_copyright = False
html_copy_source = False

myst_heading_anchors = 4
default_role = "py:obj"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    # scikit-learn adds the first two, and the last serves the report.
    "exclude-members": "set_predict_request, set_score_request, findings",
}
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def with_navigation(index: str) -> str:
    """Each list of pages in the index is a part of the sidebar."""
    for part in index.split("\n## ")[1:]:
        caption = part.partition("\n")[0]
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", part))
        index += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    return index


def docstring_of(name: str) -> str:
    path = f"surrogel.{name}"
    value = pkgutil.resolve_name(path)
    kind = (
        "module" if inspect.ismodule(value) else "class" if inspect.isclass(value) else "function"
    )
    return f"```{{eval-rst}}\n.. auto{kind}:: {path}\n```\n"


def with_docstrings(api: str) -> str:
    """A paragraph of names alone stands for their docstrings."""
    return re.sub(
        r"(?m)(?<=\n\n)(`[\w.]+`,\s)*`[\w.]+`$",
        lambda names: "".join(map(docstring_of, re.findall(r"[\w.]+", names[0]))),
        api,
    )


def expand(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] = with_navigation(source[0])
    elif page == "reference/api":
        source[0] = with_docstrings(source[0])


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", expand)
