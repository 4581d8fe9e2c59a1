"""Copulas, Pearson's correlation and random fields in normal scores, computed without surrogel."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, special, stats

from .distributions import SCORES, look_up, tabulate
from .study import Table

Quantiles = Callable[[np.ndarray], np.ndarray]

KERNELS = {
    "exponential": lambda r: np.exp(-r),
    "squared_exponential": lambda r: np.exp(-(r**2)),
    "matern32": lambda r: (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r),
}


def correlated_score(rho: float, first: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A score with the correlation ``rho`` to ``first``, from independent normal ``noise``."""
    return rho * first + np.sqrt(1 - rho**2) * noise


def normal_correlation(pearson: float, first: Quantiles, second: Quantiles) -> float:
    """The correlation of two scores that gives their variables this Pearson's correlation."""
    nodes, weights = special.roots_hermitenorm(48)
    weights = weights / weights.sum()

    def standardised(quantiles: Quantiles, scores: np.ndarray) -> np.ndarray:
        mean = weights @ quantiles(nodes)
        return (quantiles(scores) - mean) / np.sqrt(weights @ (quantiles(nodes) - mean) ** 2)

    def excess(rho: float) -> float:
        second_scores = correlated_score(rho, nodes[:, None], nodes[None, :])
        expected_second = standardised(second, second_scores) @ weights
        return weights @ (standardised(first, nodes) * expected_second) - pearson

    return optimize.brentq(excess, -0.99, 0.99, xtol=1e-5)


def copula_score(copula: Table, first: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The second score of a copula, by inverting its distribution given the first."""
    family, tau = copula["copula"], copula["tau"]
    rho = np.sin(np.pi * tau / 2)
    if family == "normal":
        return correlated_score(rho, first, noise)
    if family == "student":
        df = copula["df"]
        first_t = look_up(_student_table(df), first)
        spread = np.sqrt((df + first_t**2) * (1 - rho**2) / (df + 1))
        second_t = rho * first_t + spread * look_up(_student_table(df + 1), noise)
        return np.interp(second_t, _student_table(df), SCORES)
    u, w = (special.ndtr(np.clip(score, -7.5, 7.5)) for score in (first, noise))
    inverse = {"clayton": _clayton, "gumbel": _gumbel, "frank": _frank}[family]
    return special.ndtri(np.clip(inverse(tau, u, w), 1e-15, 1 - 1e-15))


def field_scores(field: Table, noise: np.ndarray) -> np.ndarray:
    """The scores at every point of a field, with no truncated expansion."""
    points = np.array(field["points"])
    distances = np.abs(points[:, None] - points[None, :])
    return np.linalg.cholesky(KERNELS[field["kernel"]](distances / field["length"])) @ noise


def _clayton(tau: float, u: np.ndarray, w: np.ndarray) -> np.ndarray:
    theta = 2 * tau / (1 - tau)
    return (1 + u**-theta * (w ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)


def _gumbel(tau: float, u: np.ndarray, w: np.ndarray) -> np.ndarray:
    # With x = −ln u and z = −ln C(u, v), the equation is z + k·ln z = x + k·ln x − ln w.
    theta = 1 / (1 - tau)
    k = theta - 1
    x = -np.log(u)
    z = k * special.wrightomega((x - np.log(w)) / k + np.log(x / k))
    return np.exp(-(np.maximum(z**theta - x**theta, 0) ** (1 / theta)))


def _frank(tau: float, u: np.ndarray, w: np.ndarray) -> np.ndarray:
    theta = _frank_parameter(tau)
    return -np.log1p(w * np.expm1(-theta) / (w + (1 - w) * np.exp(-theta * u))) / theta


@functools.cache
def _frank_parameter(tau: float) -> float:
    def excess(theta: float) -> float:
        debye = integrate.quad(lambda s: s / np.expm1(s), 0, theta)[0] / theta
        return 1 - 4 * (1 - debye) / theta - abs(tau)

    return np.sign(tau) * optimize.brentq(excess, 0.01, 50)


@functools.cache
def _student_table(df: float) -> np.ndarray:
    return tabulate(stats.t(df))
