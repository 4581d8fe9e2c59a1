"""The fingerprint of a model that holds surrogel's own objects, now and in the earlier releases."""

import runpy
import sys
import types
import zipfile
from pathlib import Path

import pytest

import surrogel as sg
from surrogel.evaluation.fingerprint import dependencies_of, digest, fingerprint

FOLDER = Path(__file__).with_name("held_objects")
models = types.SimpleNamespace(**runpy.run_path(str(FOLDER / "models.py")))
every_journal = pytest.mark.parametrize(
    ("release", "model"),
    [(release, model) for release, listed in models.MODELS.items() for model in listed],
)
pytestmark = pytest.mark.filterwarnings("ignore::surrogel.SurrogelWarning")


@pytest.fixture
def old(tmp_path):
    if sys.version_info[:2] != (3, 11):
        pytest.skip("a function's fingerprint changes with the version of Python")
    with zipfile.ZipFile(FOLDER / "journals.zip") as archive:
        archive.extractall(tmp_path)
    return lambda release, model: tmp_path / release / f"{model.__name__}.journal"


@every_journal
def test_every_run_of_an_earlier_release_is_recognised(old, release, model):
    first, again = (models.analyse(model, old(release, model)) for _ in range(2))
    assert (first.reused, first.calls) == (models.RUNS, first.check_runs)
    assert again.reused == models.RUNS
    if model is not models.of_scipy:  # whose state changes with the version of scipy
        assert first.check_runs <= 2
        assert not [warning for warning in first.warnings if "journal" in warning]
    if model is not models.command:  # a program is always checked
        assert again.calls == 0


@every_journal
def test_a_changed_model_is_refused_and_its_journal_kept(old, release, model):
    journal = old(release, model)
    with pytest.raises(sg.InputError, match="different model"):
        models.analyse(model, journal, k=1.5)
    assert models.analyse(model, journal).reused == models.RUNS
    with pytest.raises(sg.InputError, match="different model"):
        models.analyse(model, journal, k=1.5)


@pytest.mark.parametrize("model", [models.normal, models.families, models.problem])
def test_a_learner_notices_another_mean_without_running_the_model(old, model):
    journal = old("1ea6a2e", model)
    with pytest.raises(sg.InputError, match=r"different model.*changed"):
        sg.ActiveLearner(models.problem_of(model, 1.5), journal=journal)
    sg.ActiveLearner(models.problem_of(model), journal=journal)


def test_the_journal_of_the_evidence_is_found_under_its_old_name(old):
    journal = old("1ea6a2e", models.update)
    before = sorted(journal.parent.glob("update*.journal"))
    stored = sum(sg.export_runs(each, journal.with_name("runs.csv")) for each in before)
    assert models.update(journal).reused == stored
    assert sorted(journal.parent.glob("update*.journal")) == before


def digests(held):
    model = sg.Problem({"R": sg.Normal(mean=4, std=1)}, lambda R: held and R).model
    return fingerprint(held), dependencies_of(model).record()["data"]


def test_the_digests_of_our_objects_never_change():
    """Journals hold them. They depend on no bytecode, since the limit state names itself."""

    def g(a):
        return a

    g.fingerprint = "g"
    load = sg.LogNormal(mean=2, std=0.5, nominal=3, unit="kN")
    variables = {"a": load, "b": sg.Truncated(load, upper=4), "n": sg.Discrete([1, 2]), "c": 2}
    problem = sg.Problem(variables, sg.series(g, g), correlation={("a", "b"): 0.5})
    whole, data = digests([problem, sg.Design(1, 2, cov=0.1), sg.Normal(mean=1, std=2).cdf])
    assert (whole[:12], digest(sorted(data.items()))[:12]) == ("8e76cfb61605", "6bacdbb039ee")


def test_internals_and_caches_do_not_count():
    problem = sg.Problem({"a": sg.Weibull(mean=2, std=0.5)}, lambda a: a)
    before = digests(problem)
    load = problem.variables["a"]
    load.ppf(1e-30), load.mode
    for each in (problem, problem.joint, problem.model, load):
        each.added_later = each._added_later = 1
    assert digests(problem) == before


def test_swapped_distributions_are_noticed():
    one, two, three = (sg.Normal(mean=mean, std=1) for mean in (1, 2, 3))
    assert digests({"a": one, "b": two, "c": three}) != digests({"a": one, "b": three, "c": two})
