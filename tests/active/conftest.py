import numpy as np
import pytest

import surrogel as sg
from surrogel.active.choices import Choices
from surrogel.active.estimation.scenario import Scenario
from surrogel.active.estimation.survey import ScenarioEstimator
from surrogel.active.fits.coordinates import JointCoordinates
from surrogel.active.settings import Settings
from surrogel.active.state import State
from surrogel.active.subject import Subject
from surrogel.evaluation.by_hand import ByHand, Ledger
from surrogel.methods.hybrid.question import EXPLORATIONS


class Bench:
    """The estimator over standard normal variables, fitted to runs of ``g`` that a test places."""

    def __init__(self, g, dim, seed=0, **settings):
        variables = {f"u{k}": sg.Normal(mean=0, std=1) for k in range(dim)}
        problem, choices = sg.Problem(variables, ByHand()), Choices.read(dim, None, "u", None)
        self.g, self.rng, self.settings = g, np.random.default_rng(seed), Settings(**settings)
        self.coordinates = JointCoordinates(problem.joint, problem.model.used)
        ledger = Ledger(problem, "skip", ("g",))
        self.subject = Subject(ledger, ScenarioEstimator([Scenario()]), choices, self.settings)
        self.state = State.empty(dim, self.rng)

    def run(self, u, stage="refining"):
        self.state.round += 1
        self.state.tell(self.state.queue(u, stage), u, self.g(u)[:, None])
        self.estimate = self.subject.estimate(self.state.runs, self.rng)
        return self

    def ask(self, stage):
        """The points of the exploration that `analyze` has under this name."""
        return EXPLORATIONS[stage](self.estimate, self.state.runs, self.rng)


@pytest.fixture
def bench():
    return Bench


@pytest.fixture
def still(monkeypatch):
    """Call it to switch the fireflies' moves off."""
    return lambda: monkeypatch.setattr("surrogel.search.firefly.move", lambda x, *_, **__: x)
