"""``surrogate=`` and ``learning=``, in Python and in a study."""

import numpy as np
import pytest
from scipy import special
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import surrogel as sg
from experiments.reference import case
from surrogel.cli import main

PARABOLA = case("parabola")
KRIGING = GaussianProcessRegressor(ConstantKernel() * RBF(3.0))
TIE = sg.DesignProblem(
    {"A": sg.Design(1, 9)}, {"F": sg.Normal(mean=3, std=1)}, lambda A: A,
    {"g": lambda A, F: A - F}, target_beta=3,
)  # fmt: skip


class Cocksure:
    """A plane that claims no error at all, and is no scikit-learn estimator."""

    def fit(self, X, y):
        self.plane = LinearRegression().fit(X, y)

    def predict(self, X, return_std=False):
        return (self.plane.predict(X), np.zeros(len(X))) if return_std else self.plane.predict(X)


@pytest.mark.parametrize(
    "regressor",
    [KRIGING, make_pipeline(PolynomialFeatures(2), BayesianRidge())],
    ids=["kriging", "pipeline"],
)
def test_a_regressor_takes_the_place_of_the_rbf(regressor):
    result = sg.analyze(PARABOLA.problem, surrogate=regressor, rng=0)
    assert result.converged
    assert result.pf == pytest.approx(PARABOLA.pf, rel=0.05)
    assert result.calls < 40
    assert result.surrogate == {
        "g": f"The regressor {type(regressor).__name__}, fitted to the margin."
    }
    assert not hasattr(regressor, "n_features_in_")
    assert result.what_if({}).pf == pytest.approx(result.pf, rel=0.05)


@pytest.mark.parametrize("regressor", [Cocksure(), BayesianRidge()], ids=["no spread", "linear"])
def test_a_regressor_that_cannot_fit_is_not_believed(regressor):
    result = sg.analyze(PARABOLA.problem, surrogate=regressor, rng=0, max_calls=60)
    assert not result.converged


@pytest.fixture(scope="module")
def usual_runs():
    return sg.analyze(case("exponential").problem, rng=0).runs


@pytest.mark.parametrize("learning", ["u", "eff", "paper", lambda mean, std, weight: std * weight])
def test_each_learning_function_finds_pf(learning, usual_runs):
    chosen = case("exponential")
    result = sg.analyze(chosen.problem, learning=learning, rng=0)
    assert result.converged
    assert result.pf == pytest.approx(chosen.pf, rel=0.05)
    assert result.runs != usual_runs


@pytest.mark.parametrize("method", ["hybrid", "pma"])
def test_a_design_takes_both(method):
    fits = []

    class Counted(GaussianProcessRegressor):
        def fit(self, X, y):
            fits.append(len(y))
            return super().fit(X, y)

    regressor = Counted(KRIGING.kernel)
    result = sg.optimize_design(TIE, method=method, surrogate=regressor, learning="eff", rng=0)
    assert result.converged
    assert result.cost == pytest.approx(6, abs=0.03)
    assert len(fits) > 1


def test_both_repeat_from_a_journal(tmp_path):
    options = {"surrogate": KRIGING, "learning": lambda m, s, w: s * w, "rng": 0}
    first, again = (sg.analyze(PARABOLA.problem, journal=tmp_path / "j", **options) for _ in "12")
    assert (again.calls, again.pf) == (0, first.pf)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"surrogate": LinearRegression()}, "LinearRegression failed.*return_std"),
        ({"surrogate": GaussianProcessRegressor}, "must be a regressor"),
        ({"surrogate": "kriging"}, "must be a regressor"),
        ({"learning": "ef"}, "Did you mean 'eff'"),
        ({"learning": lambda mean: mean}, "must take the arrays mean, std and weight"),
        ({"learning": lambda mean, std, weight: 1.0}, "one score for each point"),
        ({"preset": "paper", "learning": "u"}, "follows the published method exactly"),
        ({"preset": "paper", "surrogate": KRIGING}, "follows the published method exactly"),
    ],
)
def test_a_bad_choice_costs_no_call(options, words):
    problem = sg.Problem({"a": sg.Normal(mean=0, std=1)}, lambda a: pytest.fail("called"))
    with pytest.raises(sg.InputError, match=words):
        sg.analyze(problem, **options)


@pytest.mark.parametrize("learning", ["EFF", "own.py:score"])
def test_a_study_names_them(tmp_path, learning):
    (tmp_path / "own.py").write_text(
        "from sklearn.linear_model import BayesianRidge\nridge = BayesianRidge()\n"
        "def score(mean, std, weight):\n    return std * weight\n"
    )
    (study := tmp_path / "s.toml").write_text(
        '[variables]\nX = { distribution = "normal", mean = 0, std = 1 }\n'
        '[limit_state]\nexpression = "3 - X"\n'
        f'[analysis]\nsurrogate = "own.py:ridge"\nlearning = "{learning}"\n'
    )
    assert main(["run", str(study)]) == 0
    result = sg.load_result(tmp_path / "s.out" / "result.json")
    assert result.pf == pytest.approx(special.ndtr(-3), rel=0.05)
    assert "BayesianRidge" in (tmp_path / "s.out" / "report.html").read_text(encoding="utf-8")
    assert result.parts["learning"] == learning.lower()
