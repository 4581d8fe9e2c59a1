"""The models of the frame and truss studies, each against something independent."""

import numpy as np
import pytest
from scipy import special

import surrogel as sg
from data.frame import model
from experiments.reference import case
from experiments.studies import calibration, examples, families, five_trusses, frame, harmonic
from surrogel.structures import Frame, GroundMotion, Section


def sample(problem, size=20):
    u = np.random.default_rng(0).normal(size=(size, problem.joint.dim))
    return dict(zip(problem.joint.names, problem.joint.to_x(1.5 * u).T, strict=True))


def test_23_bar_study_equals_the_closed_form():
    study, reference = five_trusses.TRUSSES["23-bar"](), case("truss_23_bar").problem
    expected = reference.limit_state(**sample(reference))
    assert study.limit_state(**sample(study)) == pytest.approx(expected, abs=1e-12)


def test_25_bar_tower_has_the_known_weight_and_deflection():
    areas = np.repeat(list(five_trusses.LIGHTEST.values()), [1, 4, 4, 2, 2, 4, 4, 4])
    assert 0.1 * areas @ five_trusses.TOWER.lengths == pytest.approx(484.85, abs=0.005)
    solution = five_trusses.solve_tower(1e4, **five_trusses.LIGHTEST, **five_trusses.TOWER_LOADS)
    assert solution.displacement(1, "y") == pytest.approx(-0.34978, abs=5e-6)


def test_15_bar_truss_is_in_equilibrium_and_stores_the_work_done():
    truss = five_trusses.FIFTEEN_BAR
    solution = truss.solve(modulus=1, area={"chords": 2, "web": 1}, loads={5: (0, -8)})
    assert solution.forces[0] == pytest.approx(4)
    energy = solution.forces * solution.stresses @ truss.lengths
    assert -8 * solution.displacement(5, "y") == pytest.approx(energy)


def test_harmonic_formula_equals_the_frame_in_its_steady_state():
    W, E, P, I, xi = 65_000.0, 2.1e6, 1000.0, 2140.0, 0.05
    portal = Frame(
        bays=[600],
        storeys=[harmonic.HEIGHT],
        modulus=E,
        columns=Section(area=1e6, inertia=I),
        beams=Section(area=1e6, inertia=1e10),
        masses=W / harmonic.GRAVITY,
    )
    force = P * np.sin(harmonic.OMEGA * np.arange(0, 60, 0.005))
    record = GroundMotion(-force * harmonic.GRAVITY / W, dt=0.005)
    drift = np.abs(portal.time_history(record, damping=xi).drifts[-1000:]).max()
    unit = portal.solve(lateral=1.0)
    expected = drift / unit.drifts[0] * unit.column_moments[0, 0, 0]
    assert harmonic.moment(W, E, P, I, xi) == pytest.approx(expected, rel=1e-3)


def test_recorded_monte_carlo_belongs_to_the_frame_as_it_is():
    problem = frame.problem()
    recorded = frame.recorded_monte_carlo(problem)
    lower, upper = sg.monte_carlo(problem, target_cov=None, max_calls=3000, rng=1).interval
    assert lower < recorded.pf < upper
    softer = {**problem.variables, "E": sg.Normal(mean=2e6, cov=0.12)}
    with pytest.raises(SystemExit, match="--monte-carlo"):
        frame.recorded_monte_carlo(sg.Problem(softer, model.margin, vectorized=True))


@pytest.mark.parametrize("family", families.FAMILIES)
def test_other_families_keep_the_mean_and_spread(family):
    problem = five_trusses.two_bar()
    changed = families.refitted(problem, families.FAMILIES[family], families.SCOPES["loads"])
    load = changed.variables["P"].ppf((np.arange(50_000) + 0.5) / 50_000)
    assert (load.mean(), load.std()) == pytest.approx((18e3, 10e3), rel=0.01)
    assert changed.variables["E1"] is problem.variables["E1"]


def test_a_study_prints_its_table_and_saves_it_with_its_plot(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(examples, "PRINTED", {"exponential": examples.PRINTED["exponential"]})
    examples.main(["--out", str(tmp_path)])
    table = capsys.readouterr().out
    assert table == (tmp_path / "examples.md").read_text(encoding="utf-8")
    assert float(table.splitlines()[-1].split("|")[6]) == pytest.approx(0.00362, rel=0.1)
    assert (tmp_path / "examples.png").read_bytes().startswith(b"\x89PNG")


def test_calibrated_factors_come_near_the_target_and_the_load_process_agrees():
    situations = calibration.SITUATIONS[::3]
    factors = list(calibration.calibrate(situations).values())
    before, after = (
        np.array([each.governing(each.size(own))[1].beta for each in situations]) - 3.8
        for own in (calibration.START.values(), factors)
    )
    assert after.mean() == pytest.approx(0, abs=0.02)
    assert after @ after < before @ before / 3
    each, rng = situations[-1], np.random.default_rng(0)
    g, q, w = each.shares
    R, G = (
        distribution.from_standard(rng.standard_normal(20_000))
        for distribution in (calibration.R, calibration.G)
    )
    Q = calibration.Q5.from_standard(rng.standard_normal((10, 1, 20_000)))
    W = calibration.W1.from_standard(rng.standard_normal((10, 5, 20_000)))
    pf = np.mean(g * G + (q * Q + w * W).max(axis=(0, 1)) >= 0.9 * R)
    assert special.ndtr(-each.exact_beta(0.9)) == pytest.approx(pf, rel=0.06)
