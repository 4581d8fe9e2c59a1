"""This module decides when to look for a trend in pieces, and keeps them from fit to fit."""

import math
from dataclasses import replace

import numpy as np

from ..failure import attempt
from .forms import Form, FormFitter, Member
from .interpolant import TRENDS, trend_size, trend_terms
from .pieces import Pieces, find_pieces, room_for
from .tuning import Kernel

# A smooth form whose errors are below this share of the response leaves nothing to gain.
EXACT = 1e-3
# Pieces are tried with the kernel if alone they err at most this many times as much as that form.
PROMISING = 4.0
# The kernel gets so many evaluations of the likelihood, and goes on from there in the next fit.
TUNING_STEPS = 10


class KinkSearch:
    """This search offers forms with kinks as alternatives to the best smooth form.

    Each call tries the next trend in turn, and refits the one that was best in the last call.
    """

    def __init__(self) -> None:
        self._pieces: dict[Form, Pieces] = {}
        self._kernels: dict[Form, Kernel] = {}
        self._best: Form | None = None
        self._calls = 0

    def candidates(self, fitter: FormFitter, smooth: Member) -> list[Member]:
        n = len(fitter.y)
        misses = smooth.response.inverse(smooth.interpolant.left_out()) - fitter.y
        error = math.sqrt(np.minimum(misses**2, 1) @ fitter.relevance / n)
        trends = [trend for trend in TRENDS[1:] if room_for(2, trend_size(trend, fitter.dim), n)]
        if error < EXACT or not trends:
            return []
        self._calls += 1
        forms = [Form(smooth.form.coordinates, trends[self._calls % len(trends)])]
        if self._best and self._best not in forms:
            forms.append(self._best)
        members: dict[Form, Member] = {}
        for form in forms:
            if member := attempt(self._fit, fitter, form, smooth, error):
                members[form] = member
        self._best = max(members, key=lambda form: members[form].score, default=None)
        return list(members.values())

    def _fit(
        self, fitter: FormFitter, form: Form, smooth: Member, smooth_error: float
    ) -> Member | None:
        """Fit the trend of ``form`` in pieces, unless they promise too little."""
        x = fitter.features[form.coordinates][:, : fitter.dim]
        terms = trend_terms(form.trend, x.T)
        found = find_pieces(x, terms, fitter.y, fitter.relevance, self._pieces.get(form))
        if not found:
            return None
        pieces, error = found
        self._pieces[form] = pieces
        if error > PROMISING * smooth_error:
            return None
        kinked = replace(form, ridges=smooth.form.ridges, pieces=len(pieces.coefficients))
        kernel = self._kernels.get(form, smooth.kernel)
        member = fitter.fit_pieces(kinked, pieces, kernel, TUNING_STEPS)
        if member:
            self._kernels[form] = member.kernel
        return member
