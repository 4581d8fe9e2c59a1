import copy
import dataclasses
import html
import importlib
import json
import math
import os
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel import results
from surrogel.results.base import FailedRun, Inputs, Step
from surrogel.results.store import TYPES

SAMPLES = Path(__file__).parent / "v1"
NORMALS = {"R": sg.Normal(mean=10, std=0.6), "S": sg.Normal(mean=7, std=0.8)}
BAR = sg.Problem(NORMALS, lambda R, S: R - S, vectorized=True)
SAFE = sg.Problem({"R": sg.Uniform(lower=2, upper=3)}, lambda R: R, vectorized=True)
METHODS = "analyze weighted_simulation form sorm monte_carlo importance_sampling subset_simulation"


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def sample(name):
    return strict((SAMPLES / f"{name}.json").read_text(encoding="utf-8"))


def assert_comes_back(result, folder):
    sg.save_result(result, folder / "result.json")
    assert strict((folder / "result.json").read_text(encoding="utf-8")) == result.to_dict()
    loaded = sg.load_result(folder / "result.json")
    assert loaded == result
    assert type(loaded) is type(result)
    assert str(loaded) == str(result)
    return loaded


def estimate(**fields):
    usual = {"method": "m", "converged": True, "message": "", "calls": 1, "inputs": Inputs({})}
    return sg.Estimate(**usual | {"pf": 0.1, "beta": 1.28, "interval": None} | fields)


@pytest.mark.parametrize("method", METHODS.split())
@pytest.mark.parametrize(
    ("problem", "budget"), [(BAR, 3000), (BAR, 2), (SAFE, 300)], ids=["easy", "starved", "safe"]
)
def test_each_method_comes_back_equal(method, problem, budget, tmp_path):
    assert_comes_back(getattr(sg, method)(problem, rng=0, max_calls=budget), tmp_path)


def test_the_other_types_come_back_equal(tmp_path):
    hybrid = sg.analyze(BAR, rng=0)
    design = sg.DesignProblem(
        {"r": sg.Design(5, 11)}, {"S": NORMALS["S"]}, lambda r: r, {"g": lambda r, S: r - S},
        target_beta=3, vectorized=True,
    )  # fmt: skip
    for result in (
        hybrid.what_if({"S": sg.Normal(mean=7, std=0.85)}),
        sg.inverse_form(BAR, beta=2),
        sg.compare(SAFE, methods=["form", "monte_carlo"], max_calls=100, rng=0),
        sg.optimize_design(design, method="pma", trace=[2], rng=0),
    ):
        assert_comes_back(result, tmp_path)
    with pytest.raises(sg.InputError, match="loaded from a file"):
        assert_comes_back(hybrid, tmp_path).what_if({})


@given(st.floats(), st.none() | st.floats(), st.text(st.characters() | st.sampled_from("/~\ufeff")))
def test_any_number_and_any_name_come_back(tmp_path_factory, value, optional, name):
    name = name.encode("utf-8", "replace").decode() + "\udc80"  # as from an undecodable byte
    result = estimate(
        pf=value, interval=(-value, value), title=name, history=(Step(calls=1, beta=optional),),
        failures=(FailedRun({name: value, name + "/0": -value}, name),),
    )  # fmt: skip
    loaded = assert_comes_back(result, tmp_path_factory.getbasetemp())
    assert repr((loaded.pf, loaded.history, loaded.failures)) == repr(
        (value, result.history, result.failures)
    )


def test_numbers_that_are_not_finite_stay_apart():
    kinds = [estimate(beta=beta) for beta in (math.inf, -math.inf, math.nan, np.float64(2))]
    assert [result.to_dict()["beta"] for result in kinds] == [None, None, None, 2]
    assert kinds[0].to_dict()["non_finite"] == {"/beta": "inf"}
    assert [result == kinds[2] for result in kinds] == [False, False, True, False]


def holds(now, stored):
    """Whether all that was stored is still there; fields may have been added."""
    if isinstance(stored, dict):
        return all(key in now and holds(now[key], item) for key, item in stored.items())
    if isinstance(stored, list):
        return len(now) == len(stored) and all(map(holds, now, stored))
    return now == stored


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_version_1_opens_whole(path):
    assert holds(sg.load_result(path).to_dict(), sample(path.stem))


def test_version_1_keeps_its_meaning():
    hybrid, form, nothing, none_seen, design = (
        sg.load_result(SAMPLES / f"{name}.json")
        for name in ("hybrid", "form", "form_no_failure", "monte_carlo_no_failure", "design")
    )
    assert hybrid.interval[0] < 1.3499e-3 < hybrid.interval[1]
    assert hybrid.mpp.x == pytest.approx({"R": 8.92, "S": 8.92, "k": 1}, abs=0.01)
    assert form.alpha == pytest.approx({"R": -0.6, "S": 0.8}, abs=1e-4)
    assert math.isnan(nothing.beta)
    assert (none_seen.pf, none_seen.beta) == (0, math.inf)
    assert design.design["r"] == pytest.approx(10, abs=0.03)


def test_every_type_can_be_loaded_and_has_a_sample():
    defined = {
        name
        for module in pkgutil.iter_modules(results.__path__, "surrogel.results.")
        for name, value in vars(importlib.import_module(module.name)).items()
        if isinstance(value, type) and issubclass(value, sg.Result)
    }
    assert defined == set(TYPES)
    files = [*SAMPLES.glob("*.json"), *SAMPLES.parents[1].glob("questions/stored/*.json")]
    sampled = {strict(path.read_text(encoding="utf-8"))["type"] for path in files}
    assert defined - sampled == {"Result", "OverValues", "Reweighable"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format 2, from a newer surrogel"),
        ({"format_version": "1"}, "not a surrogel result"),
        ({"type": "Popen"}, "/type is 'Popen'"),
        ({"pf": "0.1"}, "/pf must be a number, but is '0.1'"),
        ({"pf": None}, "/pf must be a number, but is null"),
        ({"pf": 10**400}, "/pf must be a number"),
        ({"converged": 1}, "/converged must be true or false"),
        ({"interval": [1, 2, 3]}, "/interval must have 2 entries"),
        ({"history": [{"pf": 0.1}]}, "/history/0/calls is missing"),
        ({"warnigs": []}, "/warnigs is not a field"),
        ({"non_finite": {"/pf": "big"}}, "/non_finite must"),
    ],
)
def test_a_changed_file_is_refused_with_the_place(change, message, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(sample("form") | change))
    with pytest.raises(sg.InputError, match=rf"r\.json.*{message}"):
        sg.load_result(tmp_path / "r.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not JSON"),
        (b'{\n"format_version": 1,\n"pf": 0.', "line 3"),
        (b"<!DOCTYPE html>", "not JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02\x03" + bytes(range(256)), "not a text file"),
        (b"[1]", "not a surrogel result"),
        (b'{"format_version": 1, "fits": []}', "not a surrogel result"),
        (b"[" * 100_000, "not"),
        (b"9" * 5000, "not a surrogel result"),
    ],
    ids=range(8),
)
def test_a_foreign_file_is_refused(content, message, tmp_path):
    (tmp_path / "r.json").write_bytes(content)
    with pytest.raises(sg.InputError, match=message):
        sg.load_result(tmp_path / "r.json")


@given(st.data(), st.sampled_from([None, True, -1, 0.5, "x", [], [None], {}, {"type": []}]))
def test_damage_anywhere_is_refused_or_read_as_written(tmp_path_factory, data, value):
    damaged = node = sample("comparison")
    while True:
        key = data.draw(st.sampled_from(list(node) if type(node) is dict else range(len(node))))
        if type(node[key]) not in (dict, list) or not node[key] or data.draw(st.booleans()):
            break
        node = node[key]
    node[key] = copy.deepcopy(value)
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(damaged))
    try:
        loaded = sg.load_result(path)
    except sg.InputError:
        return
    del damaged["non_finite"]  # it may list a place that now holds a number
    assert holds(loaded.to_dict(), damaged)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_redirected_on_windows_loads(encoding, tmp_path):
    result = estimate(title="تیر σ")
    text = json.dumps(result.to_dict(), indent=2, ensure_ascii=False)
    (tmp_path / "r.json").write_text(text, encoding=encoding, newline="\r\n")
    assert sg.load_result(tmp_path / "r.json") == result


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "new" / "r.json"
    sg.save_result(estimate(), path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sg.InputError, match="cannot be written: No space"):
        sg.save_result(estimate(pf=0.5), path)
    assert sg.load_result(path).pf == 0.1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_saving_again_keeps_a_link_and_the_mode(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(0o600)
    link.symlink_to(real)
    sg.save_result(estimate(), link)
    assert sg.load_result(real) == estimate()
    assert real.stat().st_mode & 0o777 == 0o600


def test_wrong_arguments_are_named(tmp_path):
    with pytest.raises(sg.InputError, match="result comes first"):
        sg.save_result("r.json", estimate())
    with pytest.raises(sg.InputError, match="cannot be written"):
        sg.save_result(estimate(), tmp_path)
    with pytest.raises(sg.InputError, match="path must be"):
        sg.load_result(None)
    with pytest.raises(sg.InputError, match="no such file"):
        sg.load_result(tmp_path / "absent.json")


@pytest.mark.parametrize("name", ["hybrid", "comparison", "design"])
def test_a_notebook_shows_the_summary_as_text(name):
    result = sg.load_result(SAMPLES / f"{name}.json")
    result = dataclasses.replace(result, title="<i>$a$", warnings=("x<y",), converged=False)
    card = result._repr_html_()
    for text in ("&lt;i&gt;$a$", "x&lt;y", "NOT CONVERGED", html.escape(result._summary().lead[0])):
        assert text in card
    assert "<i>" not in card


def test_a_result_with_a_record_and_runs_keeps_them():
    result = sg.load_result(SAMPLES / "recorded.json")
    assert (result.verdict, result.record.date) == ("met", "2026-12-25")
    assert result.record.margin == "yield = R - S\nslip = 12 - S"
    assert result.runs[0].margins == {"g.yield": 3.0, "g.slip": 5.0}
