"""A study file as a problem, ready to run."""

import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..design.problem import DesignProblem
from ..errors import InputError, SurrogelWarning
from ..evaluation.by_hand import ByHand
from ..io.textfiles import FilePath, keyword
from ..model.functions.arguments import match_arguments
from ..model.joint.conditional import Conditional
from ..model.joint.distribution import JointDistribution
from ..model.problem import Problem
from . import limit_state, questions
from .document import Node, as_switch
from .formula import Formula
from .limit_state import Scope, StudyModel
from .options import Analysis, read_analysis
from .report import axes_of, target_of
from .specs import Spec
from .syntax import NAME
from .usercode import UserCode
from .variables import CorrelatedPairs, read_design, read_pairs, read_variables

FORMAT_VERSION = 1

_FOR_DESIGN = ("design", "cost", "constraints")
_FOR_ALL = ("title", "variables", "correlation", "let", "limit_state", "analysis")
_SECTIONS = (*_FOR_ALL, *_FOR_DESIGN, "target", "report", *questions.SECTIONS)
_SYNONYMS = {"limit_states": "limit_state", "correlations": "correlation", "targets": "target"}


@dataclass(frozen=True)
class Study:
    """``out`` is the folder for its results. ``specs`` and all after it are as written."""

    path: Path
    out: Path
    title: str
    problem: Problem | DesignProblem
    model: StudyModel
    analysis: Analysis
    specs: dict[str, Spec]
    limit_state: str
    let: dict[str, Any]
    question: questions.Question | None
    target_beta: float | None
    axes: tuple[str, ...]

    def refuse_question(self, command: str) -> None:
        if self.question:
            raise InputError(
                f"{self.path} has a [{self.question.node.keys[0]}] section, which {command} would "
                "leave out. Use `surrogel run` with the hybrid method, or remove that section."
            )

    @property
    def runnable(self) -> Problem:
        """The problem that the model's calls, and so the journal, belong to."""
        return self.problem if isinstance(self.problem, Problem) else self.problem._problem


def output_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}.out")


def read_study(path: FilePath, *, out: FilePath | None = None, by_hand: bool = False) -> Study:
    """Read and check a study. Python files that it names are run, but the model is not called.

    One whose runs may be made ``by_hand`` needs no limit state.
    """
    file = Path(path)
    if file.suffix.lower() in (".csv", ".xlsx", ".py", ".json", ".sqlite"):
        raise InputError(f"{file} is not a study. `surrogel init` writes one to start from.")
    root = Node.read(file)
    sections = _sections(root, by_hand)
    folder, results = file.absolute().parent, Path(out or output_folder(file))
    design = read_design(sections["design"]) if "design" in sections else {}
    specs: dict[str, Spec] = {}
    variables: dict[str, Any] = {}
    state = sections.get("limit_state", replace(root, value={}))
    if isinstance(state.value, str):
        fields = {"expression": state}
    else:
        fields = state.fields(limit_state.KEYS, limit_state.SYNONYMS)
    terms = _terms(sections, fields)
    let = {name: entry.value for name, entry in terms.entries().items()} if terms else {}
    if "variables" in sections:
        names = {name for name in re.findall(NAME, root.text) if not name.isascii()}
        specs, variables = read_variables(sections["variables"], file.parent, names, design, let)
    pairs = _correlation(sections, variables, design)
    later = limit_state.outputs_of(fields, [*design, *variables], let)
    scope = Scope(folder, design | variables, let, UserCode(folder), later)
    if terms:
        with terms.blame():
            Formula("0", [*scope.names, *later], let=let, arrays=scope.arrays)
    model, text = StudyModel("by hand", ByHand(), {}), "g is told by hand"
    if "limit_state" in sections:
        model = limit_state.read_model(state, fields, scope, results.absolute() / "runs")
        text = limit_state.summary(fields, scope.let)
    problem: Problem | DesignProblem
    if "design" in sections:
        with root.blame():
            problem = _design_problem(sections, scope, model, design, variables, pairs)
    else:
        with state.blame():
            problem = Problem(
                variables, model.whole, correlation=pairs, vectorized=model.vectorized
            )
    options = sections.get("analysis", replace(root, value={}))
    title = unicodedata.normalize(
        "NFC", str(sections["title"].value if "title" in sections else "")
    )
    analysis = read_analysis(options, scope, "design" in sections)
    title = " ".join(title.split())
    question = None
    for name in [name for name in questions.SECTIONS if name in sections][:1]:
        if not isinstance(problem, Problem):
            raise sections[name].error("A design study takes no curve, lifetime or evidence.")
        question = questions.read_question(sections, problem, scope)
    target, axes = None, tuple[str, ...]()
    if isinstance(problem, Problem):
        _warn_unused(problem, question)
        target = _target(sections, question)
    if "report" in sections:
        plotted = problem if isinstance(problem, Problem) and not question else None
        axes = axes_of(sections["report"], plotted)
    return Study(
        file, results, title, problem, model, analysis, specs, text, let, question, target, axes
    )


def _target(sections: Mapping[str, Node], question: questions.Question | None) -> float | None:
    solved = question.target_beta if question else None
    if "target" not in sections:
        return solved
    target = target_of(sections["target"])
    if solved not in (None, target):
        raise sections["target"].error("solve has another target. A study has one; leave one out.")
    return target


def written_journal(path: Path) -> Path | None:
    """The file that a study names as its journal, if it does."""
    analysis = read_sections(Node.read(path)).get("analysis")
    for key, node in (analysis.entries() if analysis else {}).items():
        if keyword(key) == "journal" and as_switch(node.value) is None:
            return node.path(path.parent)
    return None


def read_sections(root: Node) -> dict[str, Node]:
    version = root.entries().get("format_version")
    if version is not None and version.number() != FORMAT_VERSION:
        raise version.error(f"This surrogel reads version {FORMAT_VERSION}. Upgrade it.")
    return root.fields((*_SECTIONS, "format_version"), _SYNONYMS)


def _sections(root: Node, by_hand: bool) -> dict[str, Node]:
    if not (sections := read_sections(root)):
        raise root.error("The file is empty. `surrogel init` writes a study to start from.")
    design = any(name in sections for name in _FOR_DESIGN)
    for name in ("limit_state", *(("design", "cost", "target") if design else ["variables"])):
        spared = name == "limit_state" and not design
        if name not in sections and not (spared and by_hand):
            hint = " To run the model by hand, use `surrogel ask`." * spared
            raise root.error(f"A {'design ' * design}study needs a [{name}] section.{hint}")
    return sections


def _correlation(
    sections: Mapping[str, Node], variables: dict[str, Any], design: Mapping[str, object]
) -> CorrelatedPairs:
    node = sections.get("correlation")
    pairs = read_pairs(node, {**design, **variables}) if node else {}
    if "design" not in sections:
        if all(isinstance(value, int | float) for value in variables.values()):
            raise sections["variables"].error("At least one variable must have a distribution.")
        # Each is tried apart, so that its errors point to its own lines.
        if any(isinstance(value, Conditional) for value in variables.values()):
            with sections["variables"].blame():
                JointDistribution(variables)
        if node:
            with node.blame():
                JointDistribution(variables, pairs)
    return pairs


def _terms(sections: Mapping[str, Node], fields: Mapping[str, Node]) -> Node | None:
    if "let" in sections and "let" in fields:
        raise fields["let"].error("The study already has a [let]; give all the terms there.")
    return sections.get("let") or fields.get("let")


def _warn_unused(problem: Problem, question: questions.Question | None) -> None:
    seen = (each.function for each in (question.arguments["evidence"] if question else ()))
    named = (match_arguments(f, problem.variables, "Evidence")[0] for f in seen if callable(f))
    used = problem.joint.with_parents({*problem.model.used}.union(*(a.values() for a in named)))
    if unused := [name for name in problem.joint.places if name not in used]:
        shown = ", ".join(unused[:10] + ["..."] * (len(unused) > 10))
        warnings.warn(f"The limit state does not use {shown}.", SurrogelWarning, stacklevel=3)


def _design_problem(
    sections: Mapping[str, Node],
    scope: Scope,
    model: StudyModel,
    design: dict[str, Any],
    variables: dict[str, Any],
    pairs: CorrelatedPairs,
) -> DesignProblem:
    targets: dict[str, Any] = {}
    named: list[str] = []
    for key, node in sections["target"].fields(("beta", "pf"), {"β": "beta"}).items():
        if isinstance(node.value, dict):
            targets[f"target_{key}"] = {k: entry.number() for k, entry in node.entries().items()}
            named += node.value
        else:
            targets[f"target_{key}"] = node.number()
    # Which margins a Python function returns is not known before it runs; its targets say.
    states = model.parts or dict.fromkeys(named or ["g"], model.whole)
    constraints = sections["constraints"].entries() if "constraints" in sections else {}
    return DesignProblem(
        design,
        variables,
        scope.function(sections["cost"]),
        states,
        constraints={name: scope.function(node) for name, node in constraints.items()},
        correlation=pairs,
        vectorized=model.vectorized,
        **targets,
    )
