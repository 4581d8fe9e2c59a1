"""Many outputs on one kernel and one factorisation.

Their errors are separable: the kernel gives the size at each point and the correlation between
points, and the residuals give the covariance between outputs (Conti and O'Hagan, 2010).
"""

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ..failure import AllFormsFailed, attempt, require_finite
from ..protocol import ColumnBlocks, Field, Views
from .ensemble import Ensemble, KernelPosterior
from .forms import Member
from .interpolant import TAILS
from .powers import Powers
from .response import RESPONSES

# Principal components below this share of an output's scatter are left out.
NEGLIGIBLE = 1e-6
# With more outputs than this a prediction is so dear that only the best form is kept.
MANY_OUTPUTS = 300


class KernelField:
    """The outputs ``table``, (points, outputs), in the form that ``member`` was tuned to."""

    def __init__(self, member: Member, table: Array) -> None:
        self.view, self.form, tuned = member.form.coordinates, member.form, member.interpolant
        self._unit = np.where((largest := np.abs(table).max(axis=0)) > 0, largest, 1)
        y, self._response = table / self._unit, member.response
        if isinstance(self._response, Powers) or y.shape[1] > 1:
            self._response = Powers.likeliest(
                self.form.response, tuned.white, y, tuned.basis.has_blocks
            )
            self._unit = self._unit * self._response.factors
        mapped = self._response.forward(y)
        centre, self.scatter = mapped.mean(axis=0), mapped.std(axis=0)
        left, sizes, right = np.linalg.svd(
            (mapped - centre) / (self.scatter + 1e-12), full_matrices=False
        )
        rank = max(int((sizes > NEGLIGIBLE).sum()), 1)
        self._basis = np.column_stack([right[:rank].T * self.scatter[:, None], centre])
        self._fit = tuned.through(left[:, :rank] * sizes[:rank])
        self._spatial = tuned.through(left[:, 0])
        residuals = tuned.white @ self._fit.y / np.sqrt(max(tuned.basis.freedom, 1))
        self.root = self._basis[:, :-1] @ np.transpose(np.linalg.qr(residuals, mode="r"))
        self.noise = float(np.sqrt(tuned.nugget)) * self.form.noisy
        require_finite("the fit of the outputs", self._basis, self.root)

    def _expanded(self, components: Array) -> Array:
        return np.asarray(self._basis @ np.vstack([components, np.ones(components.shape[1])]))

    def mean(self, views: Views) -> Array:
        return self._expanded(self._fit.mean(views[self.view]))

    def spread(self, views: Views) -> KernelPosterior:
        return KernelPosterior(self._spatial, views[self.view], self._spatial.amplitude**-0.5)

    def outputs(self, mapped: Array) -> Array:
        found = self._response.inverse(mapped)
        found *= self._unit[:, None]
        return found

    def left_out(self) -> Array:
        return self.outputs(self._expanded((self._fit.y - self._fit.leave_one_out()[0]).T))


class SharedKernel:
    """Tunes one kernel on a few outputs, and fits all with it. A lone output gets every form."""

    def __init__(
        self, outputs: int, blocks: ColumnBlocks = (), tails: Sequence[str] = TAILS
    ) -> None:
        self._lone = outputs == 1
        responses = RESPONSES if self._lone else ("plain", "power")
        self.ensemble = Ensemble(tails, responses, kinks=self._lone, blocks=blocks)

    def __str__(self) -> str:
        return str(self.ensemble)

    def tune(self, views: Views, targets: Array, relevance: Array, rounds: int) -> None:
        largest = np.abs(targets).max(axis=0)
        y = targets[:, 0] if self._lone else targets / np.where(largest > 0, largest, 1)
        self.ensemble.fit(views, y, relevance, rounds)

    def fields(self, views: Views, table: Array) -> tuple[Array, Sequence[Field]]:
        fields: dict[int, Field] = {}
        for place, member in enumerate(self.ensemble.members):
            if field := attempt(KernelField, member, table):
                fields[place] = field
                if table.shape[1] > MANY_OUTPUTS:
                    break
        if not fields:
            raise AllFormsFailed
        weights = self.ensemble.weights[list(fields)]
        return weights / weights.sum(), list(fields.values())
