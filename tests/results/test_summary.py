"""What ``print`` shows of each kind of result, on problems whose answers are known."""

import dataclasses
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surrogel as sg
from surrogel.phrases import listed, plural
from surrogel.results import wording

# β is 200 / √(30² + 40²) = 4, with α = 0.6 and -0.8, and both design values are 328.
VARIABLES = {
    "R": sg.Normal(mean=400, std=30, nominal=410, unit="kN"),
    "S": sg.Normal(mean=200, std=40, nominal=205, unit="kN"),
}
PROBLEM = sg.Problem(VARIABLES, lambda R, S: R - S)
AGEING = sg.Problem(VARIABLES | {"t": 0}, lambda R, S, t: R - S - 10 * t)


def rows(result, of_factors=False):
    """Return the cells of each printed line by the first cell, for the factors or for the rest."""
    parts = [
        part for part in str(result).split("\n\n") if ("partial factors" in part) == of_factors
    ]
    lines = (re.split(r" {3,}", line.strip()) for line in "\n".join(parts).splitlines())
    return {first: cells for first, *cells in lines}


def lead(result):
    return str(result).split("\n\n")[0]


@pytest.fixture(scope="module")
def analysed():
    return sg.analyze(PROBLEM, rng=0, target_beta=4.2)


def test_it_leads_with_the_verdict_and_has_one_table_of_the_variables(analysed):
    assert lead(analysed) == "Target not met: β is 4.00, and at least 4.2 is required."
    table = rows(analysed)
    assert table["variable"] == [
        "influence α",
        "importance ratio",
        "mean",
        "most probable point",
    ]
    assert table["S"] == ["-0.80", "0.73", "200 kN", "328 kN"]
    assert table["R"] == ["+0.60", "0.69", "400 kN", "328 kN"]
    factors = rows(analysed, of_factors=True)
    assert factors["variable"] == ["nominal value", "design value", "partial factor"]
    assert factors["S"] == ["205 kN", "328 kN", "1.60"]
    assert factors["R"][1:] == ["328 kN", "1.25"]
    assert [name for name in table if name in VARIABLES] == ["S", "R"]
    assert table["Failure probability"][1].startswith("about 1 in 32,000; 95% interval 3.")


def test_the_rows_keep_the_labels_that_programs_look_up(analysed):
    by_label = dict(analysed.summary())
    assert float(by_label["Pf"].split()[0]) == pytest.approx(3.167e-5, rel=0.02)
    assert float(by_label["β"].split()[0]) == pytest.approx(4, abs=0.01)
    assert by_label["verdict"].startswith("not met")
    assert by_label["calls"] == str(analysed.calls)
    assert {"importance", "most probable point"} <= by_label.keys()


def test_an_undecided_verdict_says_what_to_do(analysed):
    assert "A smaller tolerance" in lead(dataclasses.replace(analysed, target_beta=analysed.beta))
    sampled = sg.importance_sampling(PROBLEM, rng=0)
    assert "A smaller target_cov" in lead(dataclasses.replace(sampled, target_beta=sampled.beta))


def test_an_unfinished_analysis_does_not_read_as_a_pass():
    text = lead(sg.analyze(PROBLEM, rng=0, target_beta=3, max_calls=6))
    assert text.startswith("Target undecided, since the analysis has not converged. So far, β is")
    assert "NOT CONVERGED" in text


def test_a_sample_without_a_failure_prints_no_pf_of_zero():
    result = sg.monte_carlo(PROBLEM, rng=0, max_calls=100)
    assert rows(result)["Failure probability"][0] == "no failure found"


@pytest.mark.parametrize(("target", "side"), [(3.8, "above"), (4.2, "below")])
@pytest.mark.parametrize("method", [sg.form, sg.sorm])
def test_form_and_sorm_say_how_beta_stands_and_that_it_has_no_bound(method, target, side):
    text = lead(method(PROBLEM, target_beta=target))
    assert f"gives β = 4.00, which is {side} the required {target}." in text
    assert "has no error bound" in text
    assert ("treat the target as not met" in text) == (side == "below")
    assert "has no error bound" in str(method(PROBLEM))


def test_a_curve_is_judged_at_its_least_beta_and_ranked_near_the_target():
    curve = sg.curve(AGEING, "t", [5, 0, 10], method="form", target_beta=3.1)
    assert "FORM gives β = 2.00 at t = 10, which is below" in lead(curve)
    assert rows(curve)["5"] == ["3.000", "1.35e-3"]
    assert "The variables at t = 5, where β is nearest to 3.1:" in str(curve)
    assert rows(curve)["S"][:2] == ["-0.80", "296 kN"]


def test_a_life_prints_no_partial_factors_which_would_be_those_of_one_step():
    life = sg.lifetime(AGEING, "t", [1, 2, 3], renewed=["S"], rng=0, target_beta=3)
    assert " up to t = 3, and at least 3 is required." in lead(life)
    assert rows(life)["variable"] == ["influence α", "design point"]
    assert not rows(life, of_factors=True)


def test_it_says_at_which_values_the_target_is_met():
    curve = sg.curve(AGEING, "t", [10, 0, 2, 8], rng=0, target_beta=3.1)  # β = 4 - t / 5
    assert "The target is met from t = 0 to 2, and not met from t = 8 to 10." in lead(curve)
    assert "The target is" not in lead(curve._with_target(1.0))


def test_a_comparison_says_whether_the_methods_agree():
    methods = ["form", "hybrid", "importance_sampling"]
    agreeing = lead(sg.compare(PROBLEM, methods=methods, rng=0))
    assert "the hybrid method and importance sampling overlap, so these methods agree" in agreeing
    assert re.search(r"FORM has no error bound. Its Pf is (0.9|1.0)\d times that of", agreeing)
    variables = {name: sg.Normal(mean=0, std=1) for name in "xy"}
    curved = sg.Problem(variables, lambda x, y: 2.5 - x + 3 * y**2, vectorized=True)
    differing = lead(sg.compare(curved, methods=methods, rng=0))
    assert "The methods disagree" in differing
    assert "methods agree" not in differing


def test_a_measured_variable_is_named_with_its_unit_even_without_the_source():
    reading = sg.Measured(eval("lambda R: R"), value=400, std=40)
    assert sg.update(PROBLEM, [reading], rng=0).evidence == (
        "R was measured as 400 kN. The error of that reading has a standard deviation of 40 kN.",
    )


def test_a_what_if_says_what_was_changed(analysed):
    changed = analysed.what_if({"R": sg.Normal(mean=402, std=30)})
    _, change, no_factor, original = lead(changed).split("\n")
    assert change.startswith("This what-if has R = Normal(mean=402")
    assert "in place of Normal(mean=400" in change
    assert re.match(r"Before the change, Pf was 3\.\d\de-5 \(95% interval", original)
    assert no_factor == "The new R has no nominal value, so it gets no partial factor."
    assert rows(changed)["R"][1] == "402 kN"


def test_evidence_is_described_by_what_was_seen():
    def gauge(R):
        return R

    seen = [
        sg.Survived(PROBLEM.limit_state, at={"S": 300}),
        sg.Survived(lambda R: R - 250),
        sg.Measured(gauge, value=400, std=40),
    ]
    result = sg.update(PROBLEM, seen, rng=0)
    assert result.evidence == (
        "The structure survived, with S = 300 kN.",
        "R - 250 was found to be above 0.",
        "gauge(R) was measured as 400. The error of that reading has a standard deviation of 40.",
    )
    assert all(f"Evidence: {text}" in str(result) for text in result.evidence)
    # The table of moments comes last. Its std is 1 / √(1/30² + 1/40²) = 24.
    *_, std_before, std_after = rows(result)["R"]
    assert std_before == "30 kN"
    assert float(std_after.removesuffix(" kN")) == pytest.approx(24, rel=0.03)


def test_many_variables_are_cut_to_the_most_influential():
    variables = {f"x{k}": sg.Normal(mean=0, std=1 + k) for k in range(15)}
    result = sg.form(sg.Problem(variables, lambda **x: 100 - sum(x.values())), probe=False)
    assert [name for name in rows(result) if name in variables] == [
        f"x{k}" for k in range(14, 2, -1)
    ]
    assert "leaves out 3 further variables" in str(result)


def test_counts_and_lists_read_as_english():
    assert (plural(1, "run"), plural(1200, "run")) == ("1 run", "1,200 runs")
    assert plural(0, "row is", "rows are") == "0 rows are"
    assert [listed([*names]) for names in ("a", "ab", "abc")] == ["a", "a and b", "a, b and c"]
    assert listed([*"abcdefghijklmno"]).endswith("k, l and 3 more")


@settings(max_examples=200, derandomize=True)
@given(st.floats(-1e30, 1e30), st.floats(1e-200, 0.999))
def test_a_printed_number_reads_back_as_itself(value, pf):
    assert float(wording.quantity(value).replace(",", "")) == pytest.approx(value, rel=6e-4, abs=0)
    assert float(wording.pf_text(pf)) == pytest.approx(pf, rel=6e-3, abs=0)


@settings(max_examples=200, derandomize=True)
@given(st.sampled_from([2.9, 3.8, 4.265]), st.floats(1e-4, 1), st.sampled_from([-1, 1]))
def test_beta_is_never_rounded_onto_or_across_its_target(target, distance, sign):
    shown = float(wording.beta_beside(target + sign * distance, target))
    assert shown != target
    assert math.copysign(1, shown - target) == sign
