"""Distributions and margins at the ends of the range of floats, and fits that break down."""

import numpy as np
import pytest
from scipy import special, stats

import surrogel as sg
from surrogel.active.fits.fitted_outputs import FittedOutputs
from surrogel.active.fits.margins import FittedMargin

TWO = dict.fromkeys("ab", sg.Normal(mean=0, std=1))
U = np.linspace(-8, 8, 4001)
PF = np.trapezoid(stats.norm.pdf(U) * special.ndtr(-3 + 0.1 * U**2), U)
STRENGTH = sg.LogNormal(median=60, dispersion=0.1)


def demand(a, b):
    return a + 0.1 * b**2


def failing(calls):
    def fit(*args):
        calls.append(args)
        raise np.linalg.LinAlgError("Singular matrix")

    return fit


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("load", "pf"),
    [
        (sg.Maximum(sg.Weibull(mean=40, cov=0.3), 1 / 2920), 2.351e-5),
        (stats.gamma(0.001, scale=30), 5.02e-5),
    ],
    ids=["three hours of a year", "gamma"],
)
def test_a_load_that_is_nearly_always_zero(load, pf):
    result = sg.analyze(sg.Problem({"R": STRENGTH, "Q": load}, lambda R, Q: R - Q), rng=1)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=0.03)
    assert result.calls < 25


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "limit_state",
    [
        lambda a, b: 1e300 * (3 - demand(a, b)),
        sg.Model(lambda a, b: {"y": demand(a, b)}, lambda y: 1e300 * (3 - y)),
        sg.Model(lambda a, b: {"y": 1e-300 * demand(a, b)}, lambda y: 3e-300 - y),
        lambda a, b: 1e300 if a < -1 else 3 - demand(a, b),
        sg.Model(lambda a, b: {"y": demand(a, b)}, lambda y: 3 - y if y < 3.5 else -1e30),
    ],
    ids=["huge", "huge of outputs", "tiny of outputs", "flag for safe", "flag for collapse"],
)
def test_margins_of_extreme_size(limit_state):
    result = sg.analyze(sg.Problem(TWO, limit_state), rng=0, tolerance=0.1, max_calls=60)
    assert result.converged
    assert result.pf == pytest.approx(PF, rel=0.05)


def test_the_papers_method_with_a_flag_for_collapse():
    problem = sg.Problem(TWO, lambda a, b: 3 - demand(a, b) if a < 3.5 else -1e300)
    assert sg.analyze(problem, preset="paper", rng=0).pf == pytest.approx(PF, rel=0.2)


@pytest.mark.parametrize("owner", [FittedOutputs, FittedMargin])
def test_outputs_and_margins_stand_in_for_each_other(monkeypatch, owner):
    monkeypatch.setattr(owner, "fit", failing(calls := []))
    model = sg.Model(lambda a, b: {"y": a + np.sin(b)}, lambda y: 3.5 - y)
    result = sg.analyze(sg.Problem(TWO, model), rng=0, tolerance=0.1)
    assert len(calls) == 1
    assert result.converged
    exact = np.trapezoid(stats.norm.pdf(U) * special.ndtr(np.sin(U) - 3.5), U)
    assert result.pf == pytest.approx(exact, rel=0.1)
