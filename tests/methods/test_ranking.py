"""Where the density ratio cannot rank a variable, every form of the result says so."""

import functools
import math

import pytest
from matplotlib.figure import Figure
from scipy import stats

import surrogel as sg

METHODS = {
    "hybrid": sg.analyze,
    "paper": functools.partial(sg.analyze, preset="paper"),
    "weighted": functools.partial(sg.weighted_simulation, max_calls=100_000),
}
every_method = pytest.mark.parametrize("method", METHODS)
STANDARD = sg.Normal(mean=0, std=1)
# The distribution of X, and a margin in which X matters at least as much as the standard normal Y.
BLIND = {
    "flat": (sg.Uniform(lower=0, upper=101), lambda X, Y: 100 + Y - X),
    "nearly flat": (sg.Truncated(stats.norm(0, 99), lower=-9, upper=20), lambda X, Y: 20 + Y - X),
    "mode on the bound": (sg.Exponential(mean=10), lambda X, Y: X + 1 - Y),
    "unbounded": (sg.Beta(mean=0.5, std=0.35), lambda X, Y: 51 - 50 * X - Y),
}


def solve(method, distribution, g):
    return METHODS[method](
        sg.Problem({"X": distribution, "Y": STANDARD}, g, vectorized=True), rng=0
    )


def printed_importance(result):
    return dict(cell.split(": ") for cell in dict(result.summary())["importance"].split("; "))


@every_method
@pytest.mark.parametrize("name", BLIND)
def test_a_density_that_cannot_tell(method, name):
    result = solve(method, *BLIND[name])
    assert result.unranked == ("X",)
    assert math.isnan(result.importance["X"])
    assert printed_importance(result) == {"X": "-", "Y": f"{result.importance['Y']:.2f}"}
    assert "A dash means" in str(result)
    assert not any("rank" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("distribution", "g"),
    [
        (stats.laplace(), lambda X, Y: 3 - 0.32 * X - Y),
        (STANDARD, lambda X, Y: {"first": 3 - Y, "second": 3.05 - X}),
    ],
    ids=["a sharp peak", "another region"],
)
def test_a_factor_of_0_for_a_variable_that_matters(distribution, g):
    result = solve("hybrid", distribution, g)
    assert result.unranked == ("X",)
    assert result.importance == pytest.approx({"X": 0, "Y": 1}, abs=0.03)
    assert printed_importance(result)["X"] == "-"


@every_method
@pytest.mark.parametrize(
    ("distribution", "g"),
    [
        (sg.Uniform(lower=0, upper=1), lambda Y: 3 - Y),
        (sg.LogNormal(mean=1, cov=0.1), lambda X, Y: 3 - Y + X / 100),
        (sg.Exponential(mean=1), lambda X, Y: 7 - X - Y),
    ],
    ids=["unused", "slight", "away from its bound"],
)
def test_no_false_alarm(method, distribution, g):
    result = solve(method, distribution, g)
    assert not result.unranked
    assert "A dash means" not in str(result)
    assert math.hypot(*result.importance.values()) == pytest.approx(1)


@pytest.mark.parametrize("alone", [False, True])
def test_the_file_the_report_and_the_plot(alone, tmp_path):
    distribution, g = BLIND["flat"]
    result = sg.analyze(sg.Problem({"X": distribution}, lambda X: 100 - X), rng=0)
    result = result if alone else solve("hybrid", distribution, g)
    assert result.converged
    data = result.to_dict()
    assert (data["importance"]["X"], data["unranked"]) == (None, ["X"])
    sg.save_result(result, tmp_path / "result.json")
    loaded = sg.load_result(tmp_path / "result.json")
    assert loaded == result
    sg.write_report(loaded, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "cannot rank a variable" in page
    assert "not ranked" in page.partition(">Importance and sensitivities<")[2]
    ax = sg.plots.importance(loaded, ax=Figure().subplots())
    assert ax.get_yticklabels()[0].get_text() == "X"
    assert [text.get_position()[1] for text in ax.texts if "not ranked" in text.get_text()] == [0]
    assert len(ax.patches) == 1 - alone
