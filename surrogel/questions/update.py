"""`update`: Pf given what has been seen."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..model.joint.distribution import JointDistribution
from ..model.problem import Problem
from ..results.base import Inputs, reliability_index
from ..results.questions import UpdateResult
from .answers import Answers, simulated
from .case import Case, Sobol
from .inquiry import Inquiry
from .observation import observed
from .options import Asked, with_options
from .posterior import Posterior
from .space import Space
from .verdict import common_fields, judged

MOMENT_SETS = 32


@with_options
def update(problem: Problem, evidence: Any, **options: Any) -> UpdateResult:
    """The failure probability given some evidence, by Bayes' rule.

    Parameters
    ----------
    problem
        As for `analyze`. Its laws are the prior.
    evidence
        A list of `Survived` and `Measured`, all of which were seen.
    **options
        Those of `analyze`. With the ``journal`` of an earlier analysis, few runs are added.

    Returns
    -------
    UpdateResult
        With ``pf``, ``beta`` and ``interval`` given the evidence, ``prior_pf`` and
        ``prior_interval`` without it, and ``moments``. It warns if the evidence contradicts the
        prior.

    References
    ----------
    Ching and Chen (2007).

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1)}, lambda R: R - 3)
    >>> result = sg.update(problem, [sg.Measured(lambda R: R, value=6, std=1)], rng=0)
    >>> round(result.beta, 1), round(result.moments["R"][0], 1)
    (3.5, 5.5)
    """
    asked = Asked(problem, options)
    if not (observations := observed(problem, evidence)):
        raise InputError("update needs evidence: sg.Survived or sg.Measured. Else use analyze.")
    space = Space(problem, observations)
    space.mark_steps()
    posterior = Posterior.first(space, observations)
    with Inquiry(space, observations, asked, "update") as inquiry:
        inquiry.ask([Case(posterior), Case(Posterior(space.prior(), ()), answer=False)])
        inquiry.learn()
        with threadpool_limits(1):
            survey = inquiry.survey()
            answers = (
                Answers.of([simulated(survey, k) for k in (0, 1)]) if survey else Answers.unknown(2)
            )
            moments = _moments(problem.joint, posterior, survey.rng) if survey else {}
        found = judged(inquiry, survey, answers)
        (pf, prior_pf), (interval, prior) = found.pf.tolist(), map(tuple, found.intervals.tolist())
        return UpdateResult(
            method="update", pf=pf, beta=reliability_index(pf), interval=interval,
            prior_pf=prior_pf, prior_interval=prior, moments=moments,
            **common_fields(inquiry, problem, found),
        )  # fmt: skip


def _moments(
    given: JointDistribution, posterior: Posterior, rng: np.random.Generator
) -> dict[str, tuple[float, float]]:
    """Of each variable that is one number. Those that the evidence cannot touch keep their own."""
    joint, found = posterior.prior.envelope, Inputs.of(given).moments
    v, weights = posterior.guarded().shape(Sobol(joint.dim + 1, rng).sets(0, MOMENT_SETS))
    u, logs = posterior(v)
    weights, x = weights * np.exp(logs - logs.max()), joint.to_x(posterior.prior(u, {}))
    for name in given.places.keys() - given.labelled.keys() - given.fields.keys():
        if (joint.sources([joint.column(name)]) & posterior.columns).any():
            mean = float(np.average(column := x[:, joint.column(name)], weights=weights))
            found[name] = mean, float(np.average((column - mean) ** 2, weights=weights)) ** 0.5
    return {
        name: found[name] for name in given.places if name in found and name not in given.fields
    }
