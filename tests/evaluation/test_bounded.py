"""Looking at a model takes a bounded amount of work, and older journals are still recognised."""

import ast
import dis
import importlib
import sys
from unittest import mock

import numpy as np
import pytest

import surrogel as sg
from surrogel.evaluation.fingerprint import dependencies_of, fingerprint, limits, reader
from surrogel.evaluation.fingerprint.dependencies import TOO_LARGE
from surrogel.evaluation.fingerprint.libraries import is_library
from surrogel.evaluation.fingerprint.releases import Release

pytestmark = pytest.mark.filterwarnings("error::surrogel.errors.SurrogelWarning")
VARIABLES = {"R": sg.Normal(mean=4, std=1)}
STUDY = '[variables]\nR = { distribution = "normal", mean = 4, std = 1 }\n[limit_state]\npython = '
# Comments make a file large, at no cost to the test.
PADDING = "#" * limits.MOST_SOURCE + "\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        forget()

    def forget():
        importlib.invalidate_caches()
        for name, module in list(sys.modules.items()):
            if str(vars(module).get("__file__")).startswith(str(tmp_path)):
                del sys.modules[name]

    yield write
    forget()


def library(listing="fem-1.dist-info/RECORD", line="fem/__init__.py,sha256=a,9", size=PADDING):
    return {
        "fem/__init__.py": f"{size}def solve(x):\n    return x\n",
        listing: f"{line}\n",
        "beam.py": "import fem\ndef g(R):\n    return fem.solve(R) - 1\n",
    }


def package(modules):
    """Each module passes the value on through ten functions. Few of them are ever called."""
    body = "    x = 2 * x - x + 0 * x\n" * 4
    files = {
        f"fem/m{k}.py": "".join(
            f"def f{j}(x):\n{body}    return {f'f{j + 1}(x)' if j < 9 else f'x + 0 * {k}'}\n"
            for j in range(10)
        )
        for k in range(modules)
    }
    imports = "".join(f"from . import m{k}\n" for k in range(modules))
    calls = ", ".join(f"m{k}.f0(x)" for k in range(modules))
    return files | {
        "fem/__init__.py": f"{imports}def solve(x):\n    return x if x < 99 else max({calls})\n",
        "beam.py": "import fem\ndef g(R):\n    return fem.solve(R) - 1\n",
    }


def problem_of(kind, folder):
    if kind == "study":
        (folder / "s.toml").write_text(f'{STUDY}"beam.py:g"')
        return sg.load_study(folder / "s.toml").problem
    if kind == "command":
        (folder / "run.py").write_text("import sys, beam\nprint(beam.g(float(sys.argv[1])))")
        read = {"g": lambda run: float((run / "stdout.log").read_text())}
        command = [sys.executable, "-S", str(folder / "run.py"), "{{R}}"]
        return sg.Problem(VARIABLES, sg.Command(command, outputs=read))
    return sg.Problem(VARIABLES, importlib.import_module("beam").g)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (library(), True),
        (library("fem.egg-info/installed-files.txt", "../fem/__init__.py"), True),
        (library(size="") | {"fem/_core.so": ""}, True),
        (library(size=""), False),  # small enough to be read
        (library("fem.egg-info/SOURCES.txt", "fem/__init__.py"), False),  # being developed
        (library(line="femur/__init__.py,,"), False),
    ],
)
def test_a_library_is_recognised_wherever_it_lies(write, tmp_path, files, expected):
    write(files)
    assert is_library(str(tmp_path / "fem/__init__.py")) == expected
    assert not is_library(str(tmp_path / "beam.py"))


@pytest.mark.parametrize("kind", ["function", "study", "command"])
def test_a_library_on_the_path_is_not_read(write, tmp_path, kind):
    write(library())
    blind = dependencies_of(problem_of(kind, tmp_path).model).blind
    assert [reason.split(" uses ")[1] for reason in blind] == ["fem"]


@pytest.mark.parametrize("kind", ["function", "study", "command"])
def test_the_work_on_a_large_package_is_bounded(write, tmp_path, monkeypatch, kind):
    write(package(150))
    taken_apart, parsed = [], []
    take_apart, parse = dis.get_instructions, ast.parse
    monkeypatch.setattr(dis, "get_instructions", lambda c: taken_apart.append(c) or take_apart(c))
    monkeypatch.setattr(ast, "parse", lambda text: parsed.append(len(text)) or parse(text))
    dependencies = dependencies_of(problem_of(kind, tmp_path).model)
    monkeypatch.undo()
    assert TOO_LARGE in dependencies.blind
    assert len(taken_apart) < 750  # of 1,500 functions
    assert sum(parsed) < 3 * limits.MOST_SOURCE


class Node:
    def __init__(self):
        self.neighbours = []


def mesh():
    """Its paths are too many to walk, and too long for Python's stack."""
    nodes = [Node() for _ in range(2000)]
    for k, node in enumerate(nodes):
        node.neighbours += [nodes[k - 1], nodes[k - 7]]
    return nodes


@pytest.mark.parametrize(
    "make",
    [
        lambda: [0.5] * 500_000,
        lambda: dict.fromkeys(range(100_000), 1.0),
        lambda: [[[0] * 1000] * 1000] * 1000,
        lambda: np.broadcast_to(1.0, (100_000, 100_000)),
        mesh,
    ],
)
def test_large_data_do_not_hide_the_rest_of_the_model(make):
    def model(factors, data=make()):  # noqa: B008
        return lambda R: R - factors[0] + 0 * len(data)

    assert fingerprint(model([1])) == fingerprint(model([1])) != fingerprint(model([2]))
    assert TOO_LARGE in dependencies_of(sg.Problem(VARIABLES, model([1])).model).blind


def test_an_edit_beyond_the_limits_is_found_by_running(tmp_path):
    table = [1.0] * (2 * reader.MOST_VALUES)
    problem, journal = sg.Problem(VARIABLES, lambda R: R - table[7]), tmp_path / "j.sqlite"
    first, again = (sg.form(problem, journal=journal) for _ in range(2))
    assert (again.calls, again.reused) == (2, first.calls)
    table[7] = 2.0
    with pytest.raises(sg.InputError, match="too large to be read whole"):
        sg.form(problem, journal=journal)


def test_an_edit_of_unread_code_is_told_of(write, tmp_path):
    files = package(60)
    write(files)
    sg.form(problem_of("function", tmp_path), journal=tmp_path / "j.sqlite")
    write({"fem/m9.py": files["fem/m9.py"].replace("0 * 9", "9")})
    again = sg.form(problem_of("function", tmp_path), journal=tmp_path / "j.sqlite")
    assert "the module fem.m9 has changed" in " ".join(again.warnings)


def old_format():
    """A journal that is written within this block passes for one of release 0.1.0."""
    return mock.patch("surrogel.evaluation.journal.identity.DIGEST_FORMAT", None)


@pytest.mark.parametrize(
    ("kind", "files"),
    [
        ("function", library()),
        ("study", library()),
        ("command", library(listing="unlisted")),
        ("function", package(25)),
    ],
)
def test_a_journal_of_the_whole_model_is_recognised_until_that_changes(
    write, tmp_path, kind, files
):
    write(files)
    problem = problem_of(kind, tmp_path)
    # Release 0.1.0 had no limits, and knew no library outside site-packages.
    with limits.within(limits.Limits(1000, release=Release.SECOND)), old_format():
        first = sg.form(problem, journal=tmp_path / "old.sqlite")
    (tmp_path / "copy.sqlite").write_bytes((tmp_path / "old.sqlite").read_bytes())
    again = sg.form(problem, journal=tmp_path / "old.sqlite")
    assert (again.calls, again.reused, again.warnings) == (2, first.calls, ())
    write({"fem/__init__.py": files["fem/__init__.py"].replace("return x", "return +x")})
    with pytest.raises(sg.InputError, match=r"different model.*has changed"):
        sg.form(problem_of(kind, tmp_path), journal=tmp_path / "copy.sqlite")


def test_a_journal_of_a_model_too_large_to_compare_is_checked_by_running(tmp_path):
    table = np.zeros(1)
    problem = sg.Problem(VARIABLES, lambda R: R - 1 + table.flat[0])
    with old_format():
        first = sg.form(problem, journal=tmp_path / "j.sqlite")
    table = np.broadcast_to(0.0, (100_000, 100_000))
    with pytest.warns(sg.SurrogelWarning, match="too large to compare"):
        again = sg.form(problem, journal=tmp_path / "j.sqlite")
    assert (again.calls, again.reused) == (2, first.calls)
