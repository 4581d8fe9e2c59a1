import json

import numpy as np
import pytest

from experiments import exact_points, paired


def row(seed, runs=10, pf=1.0, converged=True, cpu=1.0):
    answer = {"truth": 1e-3, "pf": pf * 1e-3, "interval": [pf * 0.95e-3, pf * 1.05e-3]}
    job = {"set": "generated", "problem": "1", "seed": seed}
    return job | {"runs": runs, "converged": converged, "cpu": cpu, "answers": [answer]}


def design_row(beta, feasible=True, cost=1.0):
    job = {"set": "design", "problem": "bowl", "seed": 0, "runs": 10, "converged": True, "cpu": 1}
    betas = {"targets": {"a": 3, "b": 2}, "true_betas": {"a": beta, "b": np.inf}}
    return job | betas | {"feasible": feasible, "cost": cost}


def test_the_ratio_is_a_geometric_mean_with_students_interval():
    pairs = [(row(0), row(0, runs)) for runs in (10, 20, 40)]
    factor = 2 ** (4.302653 / np.sqrt(3))
    assert paired.ratio(pairs, "runs") == pytest.approx((2, 2 / factor, 2 * factor))


def test_the_table_pairs_rows_by_their_job():
    old = [row(0), row(1, 20), row(2, 30), row(3), row(4), design_row(3)]
    raised = {"set": "generated", "problem": "1", "seed": 3, "error": "ValueError: no"}
    new = [row(2, 60, 2, False, 3), row(1, 40, 1.2, cpu=3), row(0, 20, cpu=3), raised]
    text = paired.compare(old, [*new, design_row(2.96, cost=0.98)])
    assert "| generated | 3 | 2.000 (2.000 to 2.000) | 3 → 2 | 100.0% → 50.0% | 0 → 1 | - |" in text
    assert "| design | 1 | 1.000 | 1 → 1 | - → - | 0 → 1 | 0.9800 | 1.00 |" in text
    assert "| all | 4 | 1.682 (" in text
    assert "| 0 → 2 | 0.9800 | 2.28 |" in text
    assert "Without a partner: 1 old, 0 new." in text
    assert "- new, generated 1, seed 3: ValueError: no" in text


def test_a_long_curve_weighs_as_much_as_one_answer():
    curve = row(0) | {"answers": row(0)["answers"] * 50}
    assert paired.coverage([curve, row(1, pf=1.08)]) == 0.5


def test_a_design_is_wrong_only_if_it_is_called_feasible_and_falls_short():
    assert paired.is_wrong(design_row(2.96))
    assert not paired.is_wrong(design_row(2.98))
    assert not paired.is_wrong(design_row(2.5, feasible=False))


def test_a_restart_runs_only_what_is_missing_or_raised(tmp_path, monkeypatch):
    path, jobs = tmp_path / "rows.jsonl", [paired.Job("generated", "1", k) for k in range(3)]
    earlier = [row(0), jobs[1]._asdict() | {"error": "ValueError: no"}]
    path.write_text("".join(json.dumps(each) + "\n" for each in earlier))
    monkeypatch.setitem(paired.MEASURES, "generated", lambda job: row(job.seed))
    paired.record(jobs, path)
    assert [each["seed"] for each in paired.read_rows(path)] == [0, 1, 1, 2]


def made_up(points, pf=1e-3):
    def analysis():
        model = exact_points.taped(lambda x: x)
        for x in points:
            model(x=x)
        return {"pf": pf}

    return analysis


@pytest.mark.parametrize(
    ("changed", "status", "words"),
    [
        (made_up([1.0, 2.0]), 0, "1 of 1 analyses are unchanged"),
        (made_up([1.0, np.nextafter(2, 3)]), 1, "points differ"),
        (made_up([2.0, 1.0]), 1, "points differ"),
        (made_up([1.0, 2.0], pf=1.01e-3), 1, "only the answer differs"),
        (lambda: 1 / 0, 1, "raises ZeroDivisionError"),
    ],
)
def test_exact_points_notices_a_change(changed, status, words, tmp_path, monkeypatch, capsys):
    path = str(tmp_path / "points.json")
    monkeypatch.setattr(exact_points, "ANALYSES", {"made_up": made_up([1.0, 2.0])})
    assert exact_points.main(["--out", path]) == 0
    exact_points.ANALYSES["made_up"] = changed
    assert exact_points.main(["--against", path]) == status
    assert words in capsys.readouterr().out
