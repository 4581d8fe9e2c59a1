import pytest

import surrogel as sg
from experiments.reference import case
from surrogel.methods.registry import METHODS
from surrogel.results.wording import pf_text

PARABOLA = case("parabola").problem


def test_each_row_is_what_the_method_gives_alone():
    plan = {name: {} for name in METHODS if name != "inverse_form"}
    plan["monte_carlo"] = {"target_cov": 0.1}
    table = sg.compare(PARABOLA, methods=plan, rng=3)
    assert [row.method for row in table.rows] == list(plan)
    assert table.calls == sum(row.calls for row in table.rows)
    alone = sg.monte_carlo(PARABOLA, target_cov=0.1, rng=3)
    assert table.results["monte_carlo"] == alone
    assert pf_text(alone.pf) in next(x for x in str(table).splitlines() if "monte_carlo" in x)
    assert "hybrid and form" in table.warnings[0]  # FORM counts one of the two design points.


def test_a_method_that_does_not_converge_shows():
    table = sg.compare(PARABOLA, methods=["sorm", "monte_carlo"], max_calls=100, rng=0)
    assert not table.converged
    assert [line[-1] for line in table.table()] == ["converged", "yes", "NO"]


@pytest.mark.parametrize("name", [*list(METHODS)[1:], "compare"])
def test_results_survive_a_file(name, tmp_path):
    options = {"inverse_form": {"beta": 3}, "compare": {"methods": ["form", "sorm"]}}.get(name, {})
    result = METHODS.get(name, sg.compare)(PARABOLA, rng=0, **options)
    sg.save_result(result, tmp_path / "result.json")
    assert sg.load_result(tmp_path / "result.json") == result


@pytest.mark.parametrize("name", list(METHODS)[1:])
def test_a_journal_replays_every_call(name, tmp_path):
    options = {"rng": 0, "max_calls": 2500, "journal": tmp_path / "runs.db"}
    options |= {"beta": 3} if name == "inverse_form" else {}
    first, again = (METHODS[name](PARABOLA, **options) for _ in range(2))
    assert (again.calls, again.reused) == (0, first.calls)
    assert again.to_dict()["history"] == first.to_dict()["history"]


@pytest.mark.parametrize(
    ("methods", "text"),
    [
        (["form", "montecarlo"], "Did you mean 'monte_carlo'"),
        ({"form": {}, "monte_carlo": {"targetcov": 0.1}}, "Did you mean 'target_cov'"),
        (["form", "form"], "twice"),
        (["form", "inverse_form"], "not a Pf"),
        ([], "at least one"),
    ],
)
def test_a_wrong_plan_is_refused_before_any_call(methods, text):
    problem = sg.Problem({"x": sg.Normal(mean=0, std=1)}, lambda x: 1 / 0)
    with pytest.raises(sg.InputError, match=text):
        sg.compare(problem, methods=methods)
