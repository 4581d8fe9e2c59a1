"""What workers gain on a slow model.

python -m experiments.parallel [--sleep 2] [--workers 4] [--seeds 3]
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import surrogel as sg

from . import reference

OUTPUT = Path(__file__).with_name("output") / "parallel.json"


def slow(problem: sg.Problem, seconds: float) -> sg.Problem:
    limit_state = problem.limit_state
    assert callable(limit_state)

    def model(**x: float) -> Any:
        time.sleep(seconds)
        return limit_state(**x)

    return sg.Problem(problem.variables, model)


def analysis(problem: sg.Problem, exact: float, workers: int, seed: int) -> dict[str, Any]:
    start = time.perf_counter()
    result = sg.analyze(problem, rng=seed, workers=workers)
    return {
        "seed": seed,
        "workers": workers,
        "seconds": round(time.perf_counter() - start, 1),
        "calls": result.calls,
        "error": round(result.pf / exact - 1, 4),
        "converged": result.converged,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sleep", type=float, default=2.0, help="seconds a run takes")
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=OUTPUT)
    options = parser.parse_args()
    case = reference.case("four_branch")
    problem, rows = slow(case.problem, options.sleep), []
    for seed in range(options.seeds):
        for workers in (1, options.workers):
            rows.append(analysis(problem, case.pf, workers, seed))
            print(", ".join(f"{key} {value}" for key, value in rows[-1].items()), flush=True)
    one, many = (sum(row["seconds"] for row in rows[k::2]) for k in (0, 1))
    print(f"{options.workers} workers finish {one / many:.2f} times sooner than one.")
    options.out.parent.mkdir(parents=True, exist_ok=True)
    record = {"runs": rows, "speed_up": one / many}
    options.out.write_text(json.dumps(record, indent=2))


if __name__ == "__main__":
    main()
