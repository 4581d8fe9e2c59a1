"""Problems whose answers are known, by closed form or by quadrature."""

import numpy as np
import pytest

import surrogel as sg

R, S = sg.LogNormal(mean=100, cov=0.12), sg.Gumbel(mean=50, cov=0.2)
MEMBER = sg.Problem({"R": R, "S": S}, lambda R, S: R - S)


def normal(mean=0.0, std=1.0):
    return sg.Normal(mean=mean, std=std)


def linear(g=lambda x, y, c: 4 - c + 0.6 * x - 0.8 * y, c=0.0):
    """β is 4 - c."""
    return sg.Problem({"x": normal(), "y": normal(), "c": c}, g)


def split(runs=None):
    """The same as a solver and a margin."""

    def solver(x, c):
        if runs is not None:
            runs.append({"x": x, "c": c})
        return {"strength": 4 - c + 0.6 * x}

    return linear(sg.Model(solver, lambda strength, y: strength - 0.8 * y))


def assert_right(result, truth):
    low, high = np.transpose(getattr(result, "intervals", getattr(result, "interval", None)))
    assert result.converged, result.message
    assert result.pf == pytest.approx(truth, rel=0.05)
    # One interval in twenty may miss, but not by much.
    assert np.mean((0.99 * low <= truth) & (truth <= 1.01 * high)) >= 0.9
