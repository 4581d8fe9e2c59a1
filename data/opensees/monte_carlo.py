"""The frame's Pf by plain sampling, with scipy alone. Prints what monte_carlo.json holds.

Run as `python data/opensees/monte_carlo.py`; it takes about two minutes.
"""

import json
import math

import numpy as np
from frame import margin
from scipy import stats

REPEATS, SAMPLES = 8, 8192


def lognormal(mean: float, cov: float) -> stats.rv_continuous:
    return stats.lognorm(math.sqrt(math.log1p(cov**2)), scale=mean / math.sqrt(1 + cov**2))


def gumbel(mean: float, cov: float) -> stats.rv_continuous:
    scale = mean * cov * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def run(point: np.ndarray) -> float:
    try:
        return margin(*point)
    except RuntimeError:
        return -math.inf


def main() -> None:
    laws = lognormal(210e3, 0.05), lognormal(300, 0.08), gumbel(105e3, 0.2), stats.norm(200e3, 20e3)
    repeats = []
    for seed in range(REPEATS):
        shares = stats.qmc.Sobol(len(laws), rng=seed).random(SAMPLES)
        x = np.column_stack([law.ppf(p) for law, p in zip(laws, shares.T, strict=True)])
        repeats.append([run(point) for point in x])
    g = np.array(repeats)
    estimates = (g <= 0).mean(axis=1)
    record = {
        "pf": float(estimates.mean()),
        "standard_error": float(stats.sem(estimates)),
        "runs": g.size,
        "without_equilibrium": int(np.isinf(g).sum()),
    }
    print(json.dumps(record, indent=2))


if __name__ == "__main__":
    main()
