"""The parts that a user may swap: the surrogate, the learning function and the optimiser."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from ..evaluation.fingerprint import fingerprint
from ..search import check_optimizer
from ..surrogate.adapter import Regressor, check_regressor
from ..surrogate.components import Components
from ..surrogate.modes.surrogate import Modes
from ..surrogate.protocol import ColumnBlocks, OutputsSurrogate, Surrogate
from ..surrogate.rbf.ensemble import Ensemble
from ..surrogate.rbf.fields import SharedKernel
from ..surrogate.rbf.interpolant import TRENDS, bilinear
from .acquisition.learning import Learning, read_score

Swept = Sequence[int]
"""The places in the features of the constants that take several values."""


def _trends(swept: Swept) -> tuple[str, ...]:
    return (*TRENDS, *map(bilinear, swept))


def _name(part: Any, default: str) -> str:
    if part is None or isinstance(part, str):
        return part or default
    return str(getattr(part, "__name__", type(part).__name__))


@dataclass(frozen=True)
class Choices:
    """``key`` describes them to a journal; ``names`` and ``warnings`` belong in the result."""

    regressor: Any
    learning: Learning
    optimizer: Any
    key: str
    names: dict[str, str]
    warnings: tuple[str, ...]

    @classmethod
    def read(cls, dim: int, surrogate: Any, learning: Any, optimizer: Any) -> Self:
        """Each is tried out first, so that a mistake costs no call."""
        if surrogate is not None:
            check_regressor(surrogate, dim)
        chooser, warnings = Learning(read_score(learning), optimizer), check_optimizer(optimizer)
        names = {
            "surrogate": _name(surrogate, "MultiquadricRBF"),
            "learning": _name(learning, ""),
            "optimizer": _name(optimizer, "fireflies"),
        }
        key = f"{fingerprint((surrogate, learning))} {names}"
        return cls(surrogate, chooser, optimizer, key, names, warnings)

    def of_outputs(
        self, count: int, blocks: ColumnBlocks = (), swept: Swept = ()
    ) -> OutputsSurrogate:
        if self.regressor is not None:
            return Components(self.regressor)
        return SharedKernel(count, blocks, _trends(swept))

    def alternative(self, groups: list[tuple[int, ...]]) -> Surrogate | None:
        """Return the alternative to the RBF for several modes. ``groups`` are like variables."""
        return Modes(groups) if self.regressor is None else None

    def surrogate(self, blocks: ColumnBlocks = (), swept: Swept = ()) -> Surrogate:
        if self.regressor is not None:
            return Regressor(self.regressor)
        return Ensemble(_trends(swept), kinks=True, blocks=blocks)
