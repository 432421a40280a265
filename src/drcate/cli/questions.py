"""What `drcate fit` answers only on request."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from drcate.core.defaults import SCALE, Scale, TargetPopulation
from drcate.core.errors import DrcateError, collected_warnings
from drcate.estimator.effects import Effects
from drcate.estimator.questions.averages import POPULATIONS
from drcate.estimator.questions.sensitivity import Sensitivity
from drcate.estimator.questions.validation import Validation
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
    refusal: DrcateError | None = None

    def blocks(self, are_checks: bool, about: str = "") -> list[str]:
        return [f"{about}{own}" for own in self.by_name.values() if own.is_check == are_checks]

    def add(self, fit: Effects, asked: Questions) -> None:
        """One at a time, so that those before a refusal are kept."""
        target = asked.target or fit.default_target
        heading = f"{SCALES[asked.scale]} among {POPULATIONS[target]}".replace(
            "among everyone", "in the whole population"
        )
        if asked.target or asked.scale != "difference":
            lower, upper = fit.ate_interval(target=target, scale=asked.scale)
            row = [fit.ate(target, asked.scale), fit.ate_stderr(target, asked.scale), lower, upper]
            table = pd.DataFrame([row], pd.Index([target], name="target"), ["effect", "stderr", "lower", "upper"])
            self.by_name["average"] = Answer(heading, table)
            self.by_name["arm_means"] = Answer("Their mean outcome under each arm", fit.arm_means(target=target))
        if asked.groups is not None:
            table = fit.group_effects(asked.groups, target=target, scale=asked.scale)
            self.forest = ForestPlot(table, fit.ate(target, asked.scale), asked.scale)
            self.by_name["groups"] = Answer(f"{heading}, by {asked.groups.name}", table)
        if asked.validate:
            self.validation = fit.validate()
            self.by_name["validation"] = Answer("Validation", self.validation.table, self.validation.in_words(), True)
        if asked.sensitivity or asked.benchmark:
            self.sensitivity = found = fit.sensitivity(benchmark=asked.benchmark, groups=asked.groups)
            if found.whole and asked.groups is not None:
                self._add_bounds(found.whole, "whole_", "")
                self._add_bounds(replace(found, notes=[]), "", f", by {asked.groups.name}")
            else:
                self._add_bounds(found, "", "")

    def _add_bounds(self, found: Sensitivity, prefix: str, by: str) -> None:
        self.by_name[f"{prefix}sensitivity"] = Answer(
            f"Unmeasured confounding{by}", found.table, found.in_words(), True
        )
        if len(found.benchmarks):
            heading = f"If a confounder were as strong as a covariate{by}"
            self.by_name[f"{prefix}benchmarks"] = Answer(heading, found.benchmarks, is_check=True)


def answer(fit: Effects, asked: Questions) -> Answers:
    """A refusal is returned and not raised, so that the fit itself can still be written."""
    answers = Answers()
    with collected_warnings() as answers.warnings:
        try:
            answers.add(fit, asked)
        except DrcateError as error:
            answers.refusal = error
    return answers
