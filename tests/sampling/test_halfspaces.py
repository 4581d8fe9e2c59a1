import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from surrogel.sampling.halfspaces import Region, union_probability


@given(betas=st.lists(st.floats(-1, 7), min_size=1, max_size=4))
@settings(max_examples=15)
def test_independent_margins(betas):
    axes, tails = np.eye(len(betas)), special.ndtr(-np.array(betas))
    series = [Region(axis[None], np.array([beta])) for axis, beta in zip(axes, betas, strict=True)]
    assert union_probability(series) == pytest.approx(-np.expm1(np.log1p(-tails).sum()), rel=2e-3)
    parallel = union_probability([Region(axes, np.array(betas))])
    assert parallel == pytest.approx(tails.prod(), rel=0.02, abs=0)


def test_more_margins_than_variables():
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    polygon = [Region(np.array([[np.cos(a), np.sin(a)]]), np.array([4.0])) for a in angles]
    rays = np.linspace(0, np.pi / 48, 1001)
    expected = np.exp(-8 / np.cos(rays) ** 2).mean()
    assert union_probability(polygon) == pytest.approx(expected, rel=2e-3)


def test_repeated_and_contradictory_margins():
    plane = Region(np.array([[1.0, 0.0]]), np.array([3.0]))
    empty = Region(np.array([[1.0, 0.0], [-1.0, 0.0]]), np.array([2.0, 2.0]))
    assert union_probability([plane, plane, empty]) == pytest.approx(special.ndtr(-3))
    assert empty.nearest() is None
