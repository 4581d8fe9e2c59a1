import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import surrogel as sg
from surrogel.methods.registry import METHODS

ROOT = Path(sg.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    for path in sorted(ROOT.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (sg, sg.plots, sg.structures)
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(name.removesuffix(".__init__")))
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed


def section(thing, title):
    found = re.search(rf"(?ms)^{title}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(thing) or "")
    return found[1] if found else ""


def faults(thing):
    """Of a function, or of the arguments of a class."""
    signature = inspect.signature(thing)
    entries = re.findall(
        r"(?m)^\S[^:\n]*", section(thing, "Parameters") or section(thing, "Attributes")
    )
    named = {name.strip(" *\\") for entry in entries for name in entry.split(",")}
    own = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    if "options" in named:  # a question takes those of its methods
        options = {name for each in METHODS.values() for name in inspect.signature(each).parameters}
        named = (named - {"options"}) | (options & own)
    found = sorted(own ^ named)
    returns = signature.return_annotation not in (None, "None") and not inspect.isclass(thing)
    return found + ["Returns"] * (returns and not section(thing, "Returns"))


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_its_parameters_its_return_and_an_example(name):
    thing = PUBLIC[name]
    assert ">>> " in section(thing, "Examples")
    if not (inspect.isclass(thing) and issubclass(thing, Exception | sg.Result)):
        assert faults(thing) == []
    for key, member in inspect.getmembers(thing, inspect.isfunction) * inspect.isclass(thing):
        if not key.startswith("_") and member.__module__.startswith("surrogel"):
            assert (key, faults(member)) == (key, [])
