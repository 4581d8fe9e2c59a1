"""A quick seeded part of the benchmark."""

import numpy as np
import pytest

import surrogel as sg
from experiments.benchmark import error, measure
from experiments.generated import KINDS, generate
from experiments.reference import case, records

WITH_POINTS = ["parabola", "four_branch", "rp111", "rp25"]
WITH_MPP = [name for name, record in records().items() if "mpp" in record]
SLOW = {"rp63", "two_dof_oscillator"}


@pytest.mark.parametrize("name", sorted(records().keys() - SLOW - {*WITH_POINTS, *WITH_MPP}))
def test_reference_problems(name):
    row = measure(name, 0)
    assert row["converged"]
    assert abs(error(row)) < 0.06


@pytest.mark.parametrize("name", WITH_POINTS)
def test_every_design_point_is_found(name):
    chosen = case(name)
    result = sg.analyze(chosen.problem, rng=0)
    assert result.pf == pytest.approx(chosen.pf, rel=0.05)
    assert len(result.design_points) == len(chosen.record["design_points"])
    for expected in chosen.record["design_points"]:
        found = min(
            result.design_points, key=lambda p: np.linalg.norm(np.subtract(p.u, expected["u"]))
        )
        assert found.beta == pytest.approx(expected["beta"], abs=0.02)
        assert found.u == pytest.approx(expected["u"], abs=0.4)


@pytest.mark.parametrize("name", WITH_MPP)
def test_the_most_probable_point_and_its_importance(name):
    chosen = case(name)
    result, expected = sg.analyze(chosen.problem, rng=0), chosen.record["mpp"]
    assert result.pf == pytest.approx(chosen.pf, rel=0.05)
    assert list(result.importance.values()) == pytest.approx(expected["importance"], abs=0.04)
    for key, value in expected["x"].items():
        spread = chosen.problem.joint.variables[key].std
        assert result.mpp.x[key] == pytest.approx(value, abs=0.2 * spread)


@pytest.mark.long
def test_generated_problems_earn_their_interval():
    small = [k for k in range(2000, 2000 + 2 * len(KINDS)) if generate(k).problem.joint.dim <= 3]
    cases = [generate(k) for k in small]
    results = [(c.pf, sg.analyze(c.problem, rng=0, max_calls=60)) for c in cases]
    sure = [(pf, result) for pf, result in results if result.converged]
    assert len(sure) >= len(cases) / 2
    assert np.mean([r.interval[0] <= pf <= r.interval[1] for pf, r in sure]) >= 0.85
    assert max(abs(r.pf / pf - 1) for pf, r in sure) < 0.1
