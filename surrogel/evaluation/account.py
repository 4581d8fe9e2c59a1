"""The account of an analysis's runs that goes into its result, whoever made them."""

from collections.abc import Sequence
from typing import Any, Protocol

from ..checks import Array
from ..model.functions.remarks import Remarks
from ..model.functions.system import Structure
from ..model.joint.distribution import JointDistribution
from ..model.problem import Problem
from .margins.solved import Solved
from .running.batch import Fault

# A result lists this many failed runs. The journal has them all.
LISTED = 20
# The reasons of this many failed runs are kept for the table of runs.
REASONS = 10_000


class Account(Protocol):
    """An account says what has been run for an analysis, by an `Evaluator` or by the user."""

    problem: Problem
    solved: Solved
    on_error: str
    reused: int

    @property
    def calls(self) -> int: ...

    @property
    def extras(self) -> dict[str, Any]:
        """Further fields of the result."""

    @property
    def remarks(self) -> Remarks: ...

    @property
    def failed(self) -> int: ...

    @property
    def failures(self) -> list[tuple[dict[str, Any], str]]: ...

    def reasons(self, x: Array) -> list[str]:
        """Return for each point why its run failed, or an empty text if it did not."""

    @property
    def margin_names(self) -> tuple[str, ...]: ...

    @property
    def structure(self) -> Structure: ...


class FailedRuns:
    """This counts the runs that gave no margin. ``listed`` has the first few, with reasons."""

    def __init__(self, joint: JointDistribution, solved: Solved) -> None:
        self.count = 0
        self.listed: list[tuple[dict[str, Any], str]] = []
        self.first_error: BaseException | None = None
        self._joint = joint
        self._keys = solved.keys
        self._reasons: dict[bytes, str] = {}

    def add(self, x: Array, faults: Sequence[Fault]) -> None:
        if faults and not self.count:
            self.first_error = faults[0].error
        self.count += len(faults)
        kept = faults[: max(REASONS - len(self._reasons), 0)]
        keys = self._keys(x[[fault.row for fault in kept]])
        self._reasons.update(zip(keys, (fault.reason for fault in kept), strict=True))
        first = faults[: LISTED - len(self.listed)]
        self.listed += [(self._joint.named(x[fault.row]), fault.reason) for fault in first]

    def reasons(self, x: Array) -> list[str]:
        return [self._reasons.get(key, "") for key in self._keys(x)]
