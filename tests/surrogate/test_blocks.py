import numpy as np

from surrogel.surrogate.rbf.ensemble import Ensemble
from surrogel.surrogate.rbf.powers import Powers


def test_a_block_of_indicators_shares_a_trend_and_needs_no_run_for_each_coefficient():
    rng = np.random.default_rng(0)
    offsets = rng.normal(0, 1, 30)

    def sample(levels):
        x = rng.standard_normal((len(levels), 2))
        y = offsets[levels] + x[:, 0] * x[:, 1] + x[:, 0]
        return {"standard": np.hstack([x, np.eye(30)[levels]])}, y

    (features, y), (new, true) = sample(np.arange(45) % 30), sample(np.arange(90) % 30)
    errors = []
    for blocks in (30,), ():
        (fit := Ensemble(blocks=blocks)).fit(features, y, rounds=4)
        errors.append(np.median(np.abs(fit.predict(new)[0] - true)))
    assert errors[0] < min(0.02, errors[1] / 3)


def test_beside_blocks_the_reciprocal_is_for_a_pole_and_not_for_a_slight_lead():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, (2, 400))
    white = np.linalg.svd(np.column_stack([x**0, x]))[0][:, 2:].T
    y = 1 / np.column_stack([1.2 - x + 0.001 * noise, 2.2 - 0.8 * x + 0.6 * noise])
    assert Powers.likeliest("power", white, y / y.max(axis=0), blocks=True).powers.tolist() == [
        -1,
        0,
    ]
