"""solve, lognormal and risk, on curves that are exact."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import surrogel as sg
from surrogel.results.base import Inputs
from surrogel.results.questions import CurveResult, over_values

pytestmark = pytest.mark.filterwarnings("error")
WIDE = np.geomspace(0.1, 5, 12)
RISK = 1e-4 * 1.2**-2.5 * np.exp((2.5 * 0.46) ** 2 / 2)


def curve(values, pf=lambda a: special.ndtr(np.log(a / 1.2) / 0.46), converged=True):
    values = np.array(values, dtype=float)
    fields = over_values("pga", values, pf(values), np.column_stack([pf(values)] * 2))
    return CurveResult(
        method="curve", converged=converged, message="", calls=0, inputs=Inputs({}), **fields
    )


def rate(pga):
    return 1e-4 * pga**-2.5


@given(st.floats(0.3, 3), st.floats(0.25, 0.8), st.floats(1.5, 3.5), st.floats(0, 2))
def test_a_lognormal_curve_gives_its_closed_forms(median, dispersion, slope, beta):
    values = median * np.exp(dispersion * np.linspace(-6, 3, 7))
    own = curve(values, lambda a: special.ndtr(np.log(a / median) / dispersion))
    assert own.lognormal() == pytest.approx((median, dispersion))
    assert own.solve(beta=beta) == pytest.approx(median * np.exp(-beta * dispersion))
    exact = median**-slope * np.exp((slope * dispersion) ** 2 / 2)
    assert own.risk(lambda a: a**-slope) == pytest.approx(exact, rel=2e-3)


def test_a_hazard_reads_the_same_in_every_form(tmp_path):
    x, own = np.geomspace(0.05, 20, 6), curve(WIDE)
    rows = "\n".join(f"{r:.8e};{a:.8f};".replace(".", ",") for a, r in zip(x, rate(x), strict=True))
    (tmp_path / "h.csv").write_text(f"Rate;PGA (g);\n\n{rows}", encoding="utf-16")
    for hazard in (
        *(
            rate,
            dict(zip(x, rate(x), strict=True)),
            (x, rate(x)),
            np.column_stack([x, rate(x)])[::-1],
        ),
        *(pd.DataFrame({"rate": rate(x), "pga": x}), pd.Series(rate(x), x), tmp_path / "h.csv"),
        rate(WIDE),
    ):
        assert own.risk(hazard) == pytest.approx(RISK, rel=2e-3)


@pytest.mark.parametrize(
    ("values", "hazard", "words"),
    [
        ([0.1, 0.3, 0.6], rate, "tail above pga = 0.6, where the curve ends"),
        ([0.8, 2, 5], rate, "tail below pga = 0.8, where the curve ends"),
        (WIDE, {0.05: rate(0.05), 0.7: rate(0.7)}, "tail above pga = 0.7, where the hazard ends"),
        (WIDE, {0.7: rate(0.7), 9: rate(9)}, "tail below pga = 0.7, where the hazard ends"),
    ],
)
def test_a_tail_is_accounted_for_and_warned_of(values, hazard, words):
    with pytest.warns(sg.SurrogelWarning, match=words):
        assert curve(values).risk(hazard) == pytest.approx(RISK, rel=2e-3)


def test_a_curve_that_is_not_lognormal_says_so():
    two_modes = curve(
        WIDE, lambda a: special.ndtr(np.log(np.divide.outer(a, [0.4, 3])) / 0.2).mean(1)
    )
    with pytest.warns(sg.SurrogelWarning, match="fits badly"):
        two_modes.lognormal()
    with pytest.warns(sg.SurrogelWarning, match="median 1.2 .* is extrapolated"):
        curve([0.2, 0.3]).lognormal()


def test_solve_warns_of_a_second_root_a_coarse_curve_and_no_convergence():
    def hump(a):
        return special.ndtr(-1 - (a - 1) ** 2)

    with pytest.warns(sg.SurrogelWarning, match="more than once"):
        assert curve(np.linspace(-1, 3, 21), hump).solve(pf=special.ndtr(-2)) == pytest.approx(
            0, abs=1e-6
        )
    with pytest.warns(sg.SurrogelWarning, match="bends"):
        curve([-1, 0, 1], hump).solve(beta=1.4)
    with pytest.warns(sg.SurrogelWarning, match="not converged") as caught:
        curve(WIDE, converged=False).solve(beta=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda c: c.solve(beta=7), "outside the curve.*pga = 0.1"),
        (lambda c: c.solve(), "one target"),
        (lambda c: c.solve(beta=1, pf=0.1), "one target"),
        (lambda c: c.solve(pf=2), "below 1"),
        (lambda c: c.risk(lambda a: a), "cannot rise"),
        (lambda c: c.risk({1: 0.1, 2: -1}), "negative"),
        (lambda c: c.risk({1: 0.1}), "two or more"),
        (lambda c: c.risk([[0.05, 20], [0.2, 1e-7]]), "both ways"),
        (lambda c: c.risk(3), "hazard must be"),
        (lambda c: c.risk(lambda a: np.nan), "no rate"),
        (lambda c: curve(WIDE, lambda a: 1 / (2 + a)).lognormal(), "does not rise"),
        (lambda c: curve([-1, 1], special.ndtr).lognormal(), "pga > 0"),
        (lambda c: curve([1, 2], np.zeros_like).solve(beta=3), "Fewer than two"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(sg.InputError, match=words):
        ask(curve(WIDE))
