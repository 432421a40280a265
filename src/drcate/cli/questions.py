"""What `drcate fit` answers only on request."""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from drcate.core.defaults import SCALE, Scale, TargetPopulation
from drcate.core.errors import DrcateError, DrcateWarning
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


@dataclass
class Answers:
    by_name: dict[str, Answer] = field(default_factory=dict)  # under their keys in summary.json
    validation: Validation | None = None
    sensitivity: Sensitivity | None = None
    warnings: list[str] = field(default_factory=list)
    refusal: DrcateError | None = None

    def __str__(self) -> str:
        blocks = ([answer.heading, answer.words, rounded(answer.table).to_string()] for answer in self.by_name.values())
        return "".join("\n\n" + "\n".join(filter(None, lines)) for lines in blocks)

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
            self.by_name["groups"] = Answer(f"{heading}, by {asked.groups.name}", table)
        if asked.validate:
            self.validation = fit.validate()
            self.by_name["validation"] = Answer("Validation", self.validation.table, self.validation.in_words())
        if asked.sensitivity or asked.benchmark:
            self.sensitivity = found = fit.sensitivity(benchmark=asked.benchmark, groups=asked.groups)
            self.by_name["sensitivity"] = Answer("Unmeasured confounding", found.table, found.in_words())
            if asked.benchmark:
                self.by_name["benchmarks"] = Answer("If a confounder were as strong as a covariate", found.benchmarks)


def answer(fit: Effects, asked: Questions) -> Answers:
    """A refusal is returned and not raised, so that the fit itself can still be written."""
    answers = Answers()
    with warnings.catch_warnings(record=True, action="always", category=DrcateWarning) as caught:
        try:
            answers.add(fit, asked)
        except DrcateError as error:
            answers.refusal = error
    answers.warnings = [str(warning.message) for warning in caught if warning.category is DrcateWarning]
    return answers
