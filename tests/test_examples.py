"""The examples that set a load against the 50-year target, against numerical integration."""

import numpy as np
import pytest
from scipy import integrate, stats

from .test_docs import ROOT, blocks


def beta_over(years, capacity, load, load_cov):
    """A lognormal capacity with its 5% value and a cov of 0.07; a yearly Gumbel load by its 98%."""
    spread = np.sqrt(np.log1p(0.07**2))
    resistance = stats.lognorm(spread, scale=capacity * np.exp(-stats.norm.ppf(0.05) * spread))
    scale = load_cov * np.sqrt(6) / np.pi
    relative = stats.gumbel_r(1 - np.euler_gamma * scale, scale)

    def density(r):
        return -np.expm1(years * relative.logcdf(r / load * relative.ppf(0.98))) * resistance.pdf(r)

    return stats.norm.isf(integrate.quad(density, *resistance.ppf([1e-12, 1 - 1e-12]))[0])


@pytest.mark.parametrize(
    ("page", "figures", "right"),
    [
        ("README.md", (355 * 0.7854 * 20**2, 70e3, 0.15), 3.51),
        ("docs/how-to/check-a-result.md", (355, 200, 0.2), 3.625),
    ],
)
def test_the_load_is_that_of_the_targets_fifty_years(page, figures, right, monkeypatch):
    monkeypatch.setattr("surrogel.write_report", lambda *args, **options: None)
    code = next(block.code for block in blocks(ROOT / page) if block.language == "python")
    exec(code, namespace := {})
    assert beta_over(50, *figures) == pytest.approx(right, abs=0.005)
    assert namespace["result"].beta == pytest.approx(right, abs=0.02)
    assert namespace["result"].verdict == "not met"
    assert f"β is {right} over 50 years" in code
