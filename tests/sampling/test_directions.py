import numpy as np
import pytest
from scipy import special

from surrogel.sampling.directions import at_design_points, in_few_directions, rough_design_points
from surrogel.sampling.mixture import effective_size


def test_every_mode_gets_a_kernel():
    def g(u):
        return 3.5 - u.max(axis=1)

    rng = np.random.default_rng(0)
    found = rough_design_points(g, rng.standard_normal((30, 30)) + 5 * np.eye(30), None)
    u, weights = at_design_points(found).draw(20_000, rng)
    assert len(found) == 30
    assert np.mean(weights * (g(u) <= 0)) == pytest.approx(1 - special.ndtr(3.5) ** 30, rel=0.05)


def test_a_proposal_moves_only_in_the_directions_that_matter():
    def g(u):
        return 4 - u.sum(axis=1) / 10

    rng = np.random.default_rng(0)
    points = rng.standard_normal((40, 100))
    points += (g(points) + rng.exponential(0.25, 40))[:, None] / 10
    u, weights = in_few_directions(g, points, 4, rng).draw(10_000, rng)
    assert effective_size(weights * (g(u) <= 0)) > 1500
    assert np.mean(weights * (g(u) <= 0)) == pytest.approx(special.ndtr(-4), rel=0.06)
    assert not in_few_directions(lambda u: 150 - np.square(u).sum(axis=1), points, 4, rng)
