"""Many outputs are fitted with one kernel and one factorisation.

Their errors are separable: the kernel gives the size at each point and the correlation between
points, and the residuals give the covariance between outputs (Conti and O'Hagan, 2010).
"""

from collections.abc import Sequence

import numpy as np

from ...checks import Array
from ..failure import AllFormsFailed, attempt, require_finite
from ..protocol import ColumnBlocks, Features, Field
from .ensemble import Ensemble, KernelPosterior
from .forms import Member
from .interpolant import TRENDS
from .powers import Powers
from .response import RESPONSES

# Principal components below this share of an output's scatter are left out.
NEGLIGIBLE = 1e-6
# With more outputs than this a prediction is so costly that only the best form is kept.
MANY_OUTPUTS = 300


def _column_units(table: Array) -> Array:
    largest = np.abs(table).max(axis=0)
    return np.where(largest > 0, largest, 1)


class KernelField:
    """This `Field` fits the principal components of ``table``, which is (points, outputs).

    It uses the form and the kernel that ``member`` was tuned to.
    """

    def __init__(self, member: Member, table: Array) -> None:
        tuned = member.interpolant
        self.form, self.input_transform = member.form, member.form.coordinates
        self._unit = _column_units(table)
        y = table / self._unit
        self._response = member.response
        if isinstance(self._response, Powers) or y.shape[1] > 1:
            kind = self.form.response
            self._response = Powers.likeliest(kind, tuned.whitening, y, tuned.basis.has_blocks)
            self._unit = self._unit * self._response.factors
        y = self._response.forward(y)

        centre, self.scatter = y.mean(axis=0), y.std(axis=0)
        standardised = (y - centre) / (self.scatter + 1e-12)
        left, sizes, right = np.linalg.svd(standardised, full_matrices=False)
        rank = max(int((sizes > NEGLIGIBLE).sum()), 1)
        self._loadings = np.column_stack([right[:rank].T * self.scatter[:, None], centre])
        self._components = tuned.with_values(left[:, :rank] * sizes[:rank])
        self._first_component = tuned.with_values(left[:, 0])

        residuals = tuned.whitening @ self._components.y / np.sqrt(max(tuned.basis.freedom, 1))
        self.root = self._loadings[:, :-1] @ np.transpose(np.linalg.qr(residuals, mode="r"))
        self.noise = float(np.sqrt(tuned.nugget)) if self.form.noisy else 0.0
        require_finite("the fit of the outputs", self._loadings, self.root)

    def _from_components(self, components: Array) -> Array:
        return np.asarray(self._loadings @ np.vstack([components, np.ones(components.shape[1])]))

    def mean(self, features: Features) -> Array:
        return self._from_components(self._components.mean(features[self.input_transform]))

    def spread(self, features: Features) -> KernelPosterior:
        fit = self._first_component
        return KernelPosterior(fit, features[self.input_transform], fit.process_variance**-0.5)

    def outputs(self, transformed: Array) -> Array:
        outputs = self._response.inverse(transformed)
        outputs *= self._unit[:, None]
        return outputs

    def left_out(self) -> Array:
        return self.outputs(self._from_components(self._components.left_out().T))


class SharedKernel:
    """This `OutputsSurrogate` tunes one kernel on a few outputs, and fits all with it.

    A single output may take any form. Several have no kinks, and only power transforms.
    """

    def __init__(
        self, outputs: int, blocks: ColumnBlocks = (), trends: Sequence[str] = TRENDS
    ) -> None:
        self._single = outputs == 1
        responses = RESPONSES if self._single else ("plain", "power")
        self.ensemble = Ensemble(trends, responses, kinks=self._single, blocks=blocks)

    def description(self, fitted_to: str) -> str:
        return self.ensemble.description(fitted_to)

    def tune(self, features: Features, targets: Array, relevance: Array, rounds: int) -> None:
        y = targets[:, 0] if self._single else targets / _column_units(targets)
        self.ensemble.fit(features, y, relevance, rounds)

    def fields(self, features: Features, table: Array) -> tuple[Array, Sequence[Field]]:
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
