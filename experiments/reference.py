"""The reference problems of data/reference, as `Problem` objects."""

import functools
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import surrogel as sg
from surrogel.model.distributions.families import FAMILIES
from surrogel.study.formula import Formula

DATA = Path(__file__).resolve().parents[1] / "data"


@dataclass(frozen=True)
class Case:
    """A problem with its true Pf, known to ``pf_cov``. ``record`` is its entry in the file."""

    name: str
    problem: sg.Problem
    pf: float
    kind: str = "reference"
    pf_cov: float = 0.0
    record: dict[str, Any] = field(default_factory=dict)


@functools.cache
def records(file: str = "reliability") -> dict[str, dict[str, Any]]:
    """The entries of reliability.json or inverse.json, by name."""
    text = (DATA / "reference" / f"{file}.json").read_text(encoding="utf-8")
    return {record["name"]: record for record in json.loads(text)}


def build_problem(record: dict[str, Any]) -> sg.Problem:
    variables = {
        name: FAMILIES[spec["distribution"]](
            **{key: value for key, value in spec.items() if key != "distribution"}
        )
        for name, spec in record["variables"].items()
    }
    formula = Formula(record["limit_state"], variables, let=record.get("let"))
    return sg.Problem(variables, formula, vectorized=True)


def case(name: str) -> Case:
    """One of the problems of reliability.json."""
    record = records()[name]
    return Case(name, build_problem(record), record["pf"], pf_cov=record["pf_cov"], record=record)
