"""The screening of the loop's parts."""

import sys

import pytest

import surrogel as sg
from experiments import ablation

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it forks")


def test_a_fork_ends_as_the_analysis_that_never_had_the_part():
    case = ablation.Case("plane", sg.Problem({"a": sg.Normal(mean=0, std=1)}, lambda a: 3 - a), 0)
    forks = ablation._Forks()
    whole = forks.analysed(case, 0)
    assert whole == ablation._analysed(case, 0)
    with ablation.switched_off(["probing inside"]):
        without = ablation._analysed(case, 0)
    assert forks.off["probing inside"]["calls"] == without["calls"] < whole["calls"]


@pytest.mark.parametrize("number", [10, 11])
def test_the_truth_of_its_own_problems_is_that_of_sampling(number):
    case = ablation.problem(number)
    found = sg.subset_simulation(case.problem, rng=0, on_error="skip", target_cov=0.2)
    assert found.pf == pytest.approx(case.pf, rel=0.6)


def test_the_table_counts_the_answers_that_a_part_saves():
    right = {"pf": 1.0, "interval": [0.9, 1.1], "converged": True, "calls": 20}
    wrong = {"pf": 0.5, "interval": [0.4, 0.6], "converged": True, "calls": 5}
    rows = [{"truth": 1.0, **right, "off": off} for off in ({"probing": wrong}, {})]
    assert "| probing | 1 | -50.0% | 1 → 1 | 0 → 1 | 0 → 1 |" in ablation.table(rows)
