"""What `drcate fit` answers only on request."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from drcate.core.defaults import SCALE, Scale, TargetPopulation
from drcate.core.errors import DrcateError, collected_warnings
from drcate.estimator.effects import Effects
from drcate.estimator.questions.averages import POPULATIONS
from drcate.estimator.questions.groups import group_column
from drcate.estimator.questions.sensitivity import Sensitivity
from drcate.estimator.questions.validation import Validation
from drcate.estimator.reporting.cautions import RARE
from drcate.inputs.columns import labels
from drcate.output.tables import rounded

SCALES = {"difference": "Effect", "ratio": "Ratio", "odds_ratio": "Odds ratio"}


class Questions(NamedTuple):
    target: TargetPopulation | None = None
    scale: Scale = SCALE
    groups: pd.Series | None = None
    validate: bool = False
    sensitivity: bool = False
    benchmark: tuple[str, ...] = ()


class Answer(NamedTuple):
    heading: str
    table: pd.DataFrame
    words: str = ""
    is_check: bool = False  # does it say whether to trust the estimate?
    lines: str = ""  # whose layout matters
    is_by_group: bool = False

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.heading, self.lines, self.words, rounded(self.table).to_string()]))


class ForestPlot(NamedTuple):
    groups: pd.DataFrame
    overall: float
    scale: Scale


@dataclass
class Answers:
    by_name: dict[str, Answer] = field(default_factory=dict)  # under their keys in summary.json
    validation: Validation | None = None
    sensitivity: Sensitivity | None = None
    forest: ForestPlot | None = None
    warnings: list[str] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)  # a sentence for each question that was refused
    small_groups: list[str] = field(default_factory=list)

    def blocks(self, are_checks: bool, about: str = "") -> list[str]:
        return [f"{about}{own}" for own in self.by_name.values() if own.is_check == are_checks]

    @contextmanager
    def attempt(self, option: str) -> Iterator[None]:
        """Notes a refusal in the block, so that the fit and the other answers still come."""
        try:
            yield
        except DrcateError as error:
            self.lacking.append(f"{option} has no answer. {error}")


def answer(fit: Effects, asked: Questions) -> Answers:
    found, target, groups = Answers(), asked.target or fit.default_target, asked.groups
    heading = f"{SCALES[asked.scale]} among {'all the fitted rows' if target == 'all' else POPULATIONS[target]}"
    with collected_warnings() as found.warnings:
        if asked.target or asked.scale != "difference":
            with found.attempt("--target" if asked.scale == "difference" else "--scale"):
                lower, upper = fit.ate_interval(target=target, scale=asked.scale)
                row = [fit.ate(target, asked.scale), fit.ate_stderr(target, asked.scale), lower, upper]
                table = pd.DataFrame([row], pd.Index([target], name="target"), ["effect", "stderr", "lower", "upper"])
                found.by_name["average"] = Answer(heading, table)
                found.by_name["arm_means"] = Answer("Their mean outcome under each arm", fit.arm_means(target=target))
        if groups is not None:
            with found.attempt("--groups"):
                sizes = labels(group_column(fit.data_, groups)).value_counts()
                found.small_groups = list(sizes.index[sizes < RARE])
                table = fit.group_effects(groups, target=target, scale=asked.scale)
                found.by_name["groups"] = Answer(f"{heading}, by {groups.name}", table, is_by_group=True)
                found.forest = ForestPlot(table, fit.ate(target, asked.scale), asked.scale)
        if asked.validate:
            with found.attempt("--validate"):
                found.validation = checked = fit.validate()
                found.by_name["validation"] = Answer("Validation", checked.table, checked.in_words(), is_check=True)
        if asked.sensitivity or asked.benchmark:
            _add_sensitivity(found, fit, asked)
    return found


def _add_sensitivity(found: Answers, fit: Effects, asked: Questions) -> None:
    """Where the groups have no bounds, the average still gets its own."""
    if asked.groups is not None:
        with found.attempt("--sensitivity by group"):
            found.sensitivity = fit.sensitivity(benchmark=asked.benchmark, groups=asked.groups)
    with found.attempt("--sensitivity"):
        found.sensitivity = bounds = found.sensitivity or fit.sensitivity(benchmark=asked.benchmark)
        parts = [(bounds, "", "")]
        if bounds.whole and asked.groups is not None:
            parts = [(bounds.whole, "whole_", ""), (replace(bounds, notes=[]), "", f", by {asked.groups.name}")]
        for part, prefix, by in parts:
            words = part.in_words().replace("the whole population", fit.data_.population)
            check = partial(Answer, is_check=True, is_by_group=bool(by))
            found.by_name[f"{prefix}sensitivity"] = check(f"Unmeasured confounding{by}", part.table, words)
            if len(part.benchmarks):
                heading = f"If a confounder were as strong as a covariate{by}"
                found.by_name[f"{prefix}benchmarks"] = check(heading, part.benchmarks)
