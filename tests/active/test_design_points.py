"""The design point is found where runs break down just behind the failure surface."""

import numpy as np
import pytest

import surrogel as sg

H, R = sg.Gumbel(mean=105, cov=0.2), sg.LogNormal(mean=190, cov=0.08)


def frame(H, R, E):
    if H / R >= 1.1:
        raise RuntimeError("no equilibrium")
    return {"sway": 40 * H / R / E + 3000 * max(H / R - 0.95, 0)}


@pytest.mark.parametrize("seed", [0, 10, 15])
def test_a_collapse_behind_the_surface_does_not_hide_the_design_point(seed):
    variables = {"H": H, "R": R, "E": sg.LogNormal(mean=1, cov=0.05)}
    problem = sg.Problem(variables, sg.Model(frame, lambda sway: 100 - sway))
    result = sg.analyze(problem, on_error="failure", rng=seed)
    ratio = 2950 / 3040  # H / R at a sway of 100; E hardly changes it.
    scores, weights = np.polynomial.hermite_e.hermegauss(40)
    exact = np.average(1 - H.cdf(ratio * R.from_standard(scores)), weights=weights)
    assert result.pf == pytest.approx(exact, rel=0.05)
    assert result.mpp.x["H"] / result.mpp.x["R"] == pytest.approx(ratio, rel=0.01)
    assert result.influence["H"] < -0.9
    assert "100% from g" not in str(result)
