"""When to look for a tail in pieces, and which to keep from one fit to the next."""

import math

import numpy as np

from ..failure import attempt
from .forms import Data, Form, Member
from .interpolant import TAILS, tail_size, tail_terms
from .pieces import Pieces, find_pieces, room_for
from .tuning import Kernel

# A smooth form whose errors are below this share of the response leaves nothing to gain.
EXACT = 1e-3
# Pieces are tried with the kernel if alone they err at most this many times as much as that form.
PROMISING = 4.0


class Kinks:
    """Offers rivals to the best smooth form. Each call searches one tail, in turn."""

    def __init__(self) -> None:
        self._pieces: dict[tuple[str, str], Pieces] = {}
        self._kernels: dict[tuple[str, str], Kernel] = {}
        self._leader: tuple[str, str] | None = None
        self._turn = 0

    def rivals(self, data: Data, smooth: Member) -> list[Member]:
        n = len(data.y)
        fitted = smooth.interpolant
        misses = smooth.response.inverse(fitted.y - fitted.leave_one_out()[0]) - data.y
        error = math.sqrt(np.minimum(misses**2, 1) @ data.relevance / n)
        tails = [tail for tail in TAILS[1:] if room_for(2, tail_size(tail, data.dim), n)]
        if error < EXACT or not tails:
            return []
        self._turn += 1
        keys = [(smooth.form.coordinates, tails[self._turn % len(tails)]), self._leader]
        found = {
            key: attempt(self._fit, data, key, smooth, error) for key in dict.fromkeys(keys) if key
        }
        members = {key: member for key, member in found.items() if member}
        self._leader = max(members, key=lambda key: members[key].score, default=None)
        return list(members.values())

    def _fit(self, data: Data, key: tuple[str, str], smooth: Member, error: float) -> Member | None:
        x = data.views[key[0]][:, : data.dim]
        terms = tail_terms(key[1], x.T)
        found = find_pieces(x, terms, data.y, data.relevance, self._pieces.get(key))
        if not found:
            return None
        pieces = self._pieces[key] = found[0]
        if found[1] > PROMISING * error:
            return None
        form = Form(*key, turns=smooth.form.turns, pieces=len(pieces.coefficients))
        member = data.fit_pieces(form, pieces, self._kernels.get(key, smooth.kernel), 10)
        if member:
            self._kernels[key] = member.kernel
        return member
