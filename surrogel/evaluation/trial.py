"""One run at the medians, to see that a model is wired up right before many are paid for."""

import math
import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..model.joint.points import Value, shown
from ..model.problem import Problem
from ..phrases import listed
from .command.program import watching
from .evaluator import Evaluator
from .margins.solved import plain_outputs

MOST_SHOWN = 20


@dataclass(frozen=True)
class Trial:
    """A trial is the outcome of one run at the medians.

    ``outputs`` are the solver's. ``folders`` are those of external commands, and are kept.
    """

    point: dict[str, Value]
    outputs: dict[str, float | tuple[float, ...]]
    margins: dict[str, float]
    g: float
    seconds: float
    unused: tuple[str, ...]
    folders: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return it as strict JSON, in which a number that is not finite becomes ``None``."""

        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: plain(item) for key, item in value.items()}
            if isinstance(value, tuple | np.ndarray):
                return list(map(plain, value))
            return value if isinstance(value, str) or math.isfinite(value) else None

        return dict(plain(asdict(self)))

    def __str__(self) -> str:
        margins = self.margins if len(self.margins) > 1 else {}
        if list(margins) == [f"g.{k + 1}" for k in range(len(margins))]:
            # An array is shown as a result names its members, counted from 0.
            margins = {f"g[{k}]": value for k, value in enumerate(margins.values())}
        if len(margins) > MOST_SHOWN:
            margins = dict(sorted(margins.items(), key=lambda item: item[1])[:MOST_SHOWN])
        lines = [f"One run at the medians took {self.seconds:.3g} s."]
        lines += _section("inputs", self.point)
        lines += _section("read", self.outputs)
        lines += _section("margins", margins)
        if len(self.margins) > MOST_SHOWN:
            lines.append(
                f"  {'':<8} (only the {MOST_SHOWN} smallest of {len(self.margins):,} are shown)"
            )
        state = (
            "safe"
            if self.g > 0
            else "FAILS at the medians; g must be positive when safe, so check its sign"
        )
        lines += [f"  {'result':<8} g = {self.g:.8g} ({state})"]
        lines += [f"  {'files':<8} {folder}" for folder in self.folders]
        if self.unused:
            lines.append(f"The model does not take {listed(self.unused)} as input.")
        return "\n".join(lines)


def _section(label: str, values: Mapping[str, object]) -> list[str]:
    """Return a line for each value, with the label on the first."""
    return [
        f"  {'' if k else label:<8} {name} = {shown(value, '.8g')}"
        for k, (name, value) in enumerate(values.items())
    ]


def trial_run(
    problem: Problem, *, workers: int | None = None, executor: Executor | None = None
) -> Trial:
    """Run the model once. Folders are seen only when it runs in this process."""
    x = problem.joint.to_x(np.zeros((1, problem.joint.dim)))
    with Evaluator(problem, workers=workers, executor=executor) as evaluator, watching() as runs:
        start = time.perf_counter()
        margins = evaluator.margins(x)
        seconds = time.perf_counter() - start
    command_outputs = {
        f"{name} (command {k + 1})" if len(runs) > 1 else name: value
        for k, (_, read) in enumerate(runs)
        for name, value in read.items()
    }
    used = problem.joint.with_parents(problem.model.used)
    return Trial(
        point=problem.joint.named(x[0]),
        outputs=plain_outputs(command_outputs or evaluator.solved.at(x)[0]),
        margins=dict(zip(evaluator.margin_names, margins[0].tolist(), strict=True)),
        g=float(evaluator.structure.combine(margins)[0]),
        seconds=seconds,
        unused=tuple(name for name in problem.variables if name not in used),
        folders=tuple(str(folder) for folder, _ in runs),
    )
