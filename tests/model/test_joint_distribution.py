import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import surrogel as sg
from surrogel.model.joint.distribution import JointDistribution

STANDARD = sg.Normal(mean=0, std=1)
MIXED = {
    "a": sg.Gumbel(mean=10, std=3),
    "k": 7,
    "b": sg.Weibull(mean=5, cov=0.4),
    "c": sg.LogNormal(mean=2, cov=0.5),
}
PAIRS = {("a", "b"): 0.6, ("c", "b"): -0.3}


def score_correlation(joint):
    return (joint.cholesky @ joint.cholesky.T)[0, 1]


@given(first=st.floats(0.05, 0.8), second=st.floats(0.05, 0.8), pearson=st.floats(-0.5, 0.8))
def test_nataf_for_lognormals_is_the_closed_form(first, second, pearson):
    variables = {"a": sg.LogNormal(mean=1, cov=first), "b": sg.LogNormal(mean=9, cov=second)}
    expected = math.log1p(pearson * first * second)
    expected /= math.sqrt(math.log1p(first**2) * math.log1p(second**2))
    joint = JointDistribution(variables, {("a", "b"): pearson})
    assert score_correlation(joint) == pytest.approx(expected, abs=1e-8)


def test_nataf_for_uniforms_is_the_closed_form():
    joint = JointDistribution(dict.fromkeys("ab", sg.Uniform(lower=0, upper=1)), {("a", "b"): 0.5})
    assert score_correlation(joint) == pytest.approx(2 * math.sin(math.pi / 12), abs=1e-8)


def test_samples_have_the_pearson_correlation_asked_for():
    x = JointDistribution(MIXED, PAIRS).to_x(np.random.default_rng(0).standard_normal((200_000, 3)))
    expected = np.array([[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]])
    assert np.corrcoef(x.T) == pytest.approx(expected, abs=0.01)


@given(st.lists(st.floats(-7, 7), min_size=3, max_size=3))
def test_the_map_to_standard_space_inverts(u):
    joint = JointDistribution(MIXED, PAIRS)
    assert joint.to_u(joint.to_x(np.array(u))) == pytest.approx(u, abs=1e-7)


def test_the_joint_density_of_normals_is_scipys():
    joint = JointDistribution({"a": sg.Normal(mean=1, std=2), "b": STANDARD}, [[1, 0.7], [0.7, 1]])
    x = np.array([[0.0, 1.0], [5.0, -2.0]])
    expected = stats.multivariate_normal([1, 0], [[4, 1.4], [1.4, 1]]).logpdf(x)
    assert joint.logpdf(x) == pytest.approx(expected)


def test_a_constant_adds_no_dimension_and_may_keep_its_row():
    matrix = np.eye(4)
    matrix[0, 2] = matrix[2, 0] = 0.6
    joint = JointDistribution(MIXED, matrix)
    assert (joint.dim, joint.correlation) == (3, {("a", "b"): 0.6})
    assert joint.named(np.array([1.0, 2.0, 3.0])) == {"a": 1, "k": 7, "b": 2, "c": 3}


SKEWED = sg.LogNormal(mean=1, cov=1)


@pytest.mark.parametrize(
    ("distribution", "correlation", "words"),
    [
        (
            STANDARD,
            {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9},
            "as it is given.*a, b and c",
        ),
        (
            SKEWED,
            dict.fromkeys([("a", "b"), ("b", "c"), ("a", "c")], -0.4),
            "after Nataf.*a, b and c",
        ),
        (SKEWED, {("a", "b"): -0.6}, "a and b cannot reach.*-0.500"),
        (STANDARD, {("a", "b"): 1}, "strictly between"),
        (STANDARD, {("a", "b"): 0.1, ("b", "a"): 0.2}, "two values"),
        (STANDARD, {("a", "B"): 0.1}, "Did you mean 'b'"),
        (STANDARD, {("a", "k"): 0.1}, "constant"),
        (STANDARD, np.eye(2), "a row and a column for each"),
        (STANDARD, np.tril(np.full((3, 3), 0.5)), "symmetric"),
        (stats.cauchy(), {("a", "b"): 0.1}, "no finite variance"),
    ],
)
def test_impossible_correlations_are_refused(distribution, correlation, words):
    with pytest.raises(sg.InputError, match=words):
        JointDistribution({**dict.fromkeys("abc", distribution), "k": 1}, correlation)
