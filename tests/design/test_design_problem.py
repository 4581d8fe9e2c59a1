import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrogel as sg
from surrogel.design.space import DesignSpace
from surrogel.design.weigher import Weigher


def never(A, F):
    raise AssertionError("A call was spent.")


def problem(**changes):
    given = {
        "design": {"A": sg.Design(1, 9)},
        "variables": {"F": sg.Normal(mean=3, std=1)},
        "cost": lambda A: A,
        "limit_states": {"yield": never},
        "target_beta": 3,
    }
    return sg.DesignProblem(**given | changes)


@pytest.mark.parametrize(
    ("bounds", "options", "words"),
    [
        ((5, 1), {}, "must be below its upper"),
        ((1, math.inf), {}, "finite"),
        ((1, 5), {"std": 1, "cov": 0.1}, "not both"),
        ((1, 5), {"std": 0}, "above 0"),
        ((-1, 5), {"cov": 0.1}, "allow a mean of 0"),
        ((1, 5), {"distribution": sg.LogNormal}, "needs std or cov"),
        ((0, 5), {"cov": 0.1, "distribution": sg.LogNormal}, "lower bound above 0"),
        ((1, 5), {"cov": 0.1, "distribution": "lognormal"}, "sg.LogNormal"),
        ((1, 5), {"stdev": 1}, "Did you mean 'std'"),
    ],
)
def test_bad_design_variables(bounds, options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.Design(*bounds, **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target_beta": None}, "Give target_beta or target_pf"),
        ({"target_pf": 1e-3}, "both"),
        ({"target_beta": None, "target_pf": 1.5}, "target_pf must be above 0 and below 1"),
        ({"target_beta": None, "target_pf": 0}, "target_pf must be above 0 and below 1"),
        ({"target_beta": {"yeild": 3}}, "Did you mean 'yield'"),
        ({"cost": lambda A: math.nan}, "The cost could not be evaluated at A = 5: it is NaN"),
        ({"cost": lambda A: np.sqrt(A - 2)}, "it is NaN"),
        ({"cost": lambda A: [A, A]}, "not one real number"),
        ({"cost": lambda F: F}, "takes no design variable"),
        ({"cost": lambda a: a}, "Did you mean 'A'"),
        ({"constraints": {"slim": lambda A: A < 5}}, "not one real number"),
        ({"limit_states": never}, "must be a mapping"),
        ({"limit_states": {"g": lambda A: A}}, "under constraints"),
        ({"design": {"A": (1, 9)}}, "sg.Design"),
        ({"variables": {"A": 1, "F": sg.Normal(mean=3, std=1)}}, "both in design and"),
        ({"correlation": {("A", "F"): 0.3}}, "not a random variable"),
    ],
)
def test_bad_problems(changes, words):
    with pytest.raises(sg.InputError, match=words):
        problem(**changes)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "hybird"}, "Did you mean 'hybrid'"),
        ({"samples": 100}, 'option of method="weighted"'),
        ({"method": "pma", "optimizer": "OriginalPSO"}, 'option of method="hybrid"'),
        ({"method": "weighted", "samples": 100, "max_calls": 50}, "max_calls allows only 50"),
        ({"trace": 3}, "list of target"),
        ({"method": "pma", "trace": [0, 1]}, "above 0"),
        ({"maxcalls": 5}, "max_calls"),
    ],
)
def test_bad_options_cost_no_call(options, words):
    with pytest.raises(sg.InputError, match=words):
        sg.optimize_design(problem(), **options)


def test_contradictory_constraints_cost_no_call():
    constraints = {"wide": lambda A: A - 6, "slim": lambda A: 5 - A}
    with pytest.raises(sg.InputError, match="wide, slim"):
        sg.optimize_design(problem(constraints=constraints), rng=0)


def test_an_unused_name_is_a_warning():
    with pytest.warns(sg.SurrogelWarning, match="No function uses B"):
        problem(design={"A": sg.Design(1, 9), "B": sg.Design(0, 1)})


def test_targets_may_be_shared_out_between_beta_and_pf():
    states = {"a": never, "b": never}
    targets = problem(limit_states=states, target_beta={"b": 2}, target_pf={"a": 0.00135}).targets
    assert targets == pytest.approx({"a": 3, "b": 2}, abs=1e-4)


@given(
    st.sampled_from([sg.Normal, sg.LogNormal, sg.Gumbel, sg.Weibull, sg.Gamma, sg.Rayleigh]),
    st.sampled_from([{"std": 0.3}, {"cov": 0.1}]),
    st.sampled_from([3, 300]),
    st.floats(0, 1),
    st.floats(-5, 5),
)
def test_a_design_variable_follows_its_family_at_any_mean(family, spread, upper, share, z):
    space = DesignSpace(problem(design={"A": sg.Design(2, upper, distribution=family, **spread)}))
    d = np.array([share])
    mean = space.design(d)
    assert space.unit(mean) == pytest.approx(d, abs=1e-9)
    expected = float(family(mean=mean[0], **spread).from_standard(z))
    assert space.inputs(d, np.array([z, 0.0])) == pytest.approx([expected, 3], rel=1e-7)


@pytest.mark.parametrize("correlation", [None, {("A", "F"): 0.6}])
def test_weights_are_the_joint_density_under_the_design(correlation):
    design = {"A": sg.Design(3, 6, cov=0.2, distribution=sg.LogNormal)}
    space = DesignSpace(problem(design=design, correlation=correlation))
    x = np.random.default_rng(0).uniform(2, 6, (20, 2))
    distributions = {"A": sg.LogNormal(mean=3.6, cov=0.2), "F": sg.Normal(mean=3, std=1)}
    density = np.exp(sg.Problem(distributions, never, correlation=correlation).joint.logpdf(x))
    assert Weigher(space, x, 0.01)(np.array([0.2])) == pytest.approx(density / density.max())
