"""What `drcate fit` answers only on request: further averages, checks, and who should get what."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from drcate.cli.options import DecisionOptions
from drcate.core.defaults import SCALE, Scale, TargetPopulation
from drcate.core.errors import DrcateError, collected_warnings
from drcate.estimator.effects import Effects
from drcate.estimator.policies.policy import Policy
from drcate.estimator.questions.averages import POPULATIONS, group_column
from drcate.estimator.reporting.summary import Place, Section
from drcate.estimator.results import FitResultWithArms
from drcate.inputs.columns import labels

SCALES = {"difference": "Effect", "ratio": "Ratio", "odds_ratio": "Odds ratio"}
OF_VALUE = (
    "The value is the mean outcome, net of any costs, on held-out rows. A gain is how far the tree beats that line."
)
OF_GAINS = (
    "A budget is a mean cost for each row. Costs and gains count from giving everyone the cheapest arm. The column "
    "random is the gain of spending as much on the same arms, for rows that are taken at random."
)


class Questions(NamedTuple):
    target: TargetPopulation | None = None
    scale: Scale = SCALE
    groups: pd.Series | None = None
    validate: bool = False
    sensitivity: bool = False
    benchmark: tuple[str, ...] = ()


class Answer(NamedTuple):
    section: Section
    subject: Any = None  # what its figure draws
    is_by_group: bool = False


@dataclass
class Answers:
    by_name: dict[str, Answer] = field(default_factory=dict)  # under their keys in summary.json
    warnings: list[str] = field(default_factory=list)
    lacking: list[str] = field(default_factory=list)  # a sentence for each question that was refused
    group_sizes: pd.Series = field(default_factory=lambda: pd.Series(dtype=int))
    policy: Policy | None = None

    def add(self, name: str, heading: str, table: pd.DataFrame, place: Place = "answer", **further: Any) -> None:
        subject, is_by_group = further.pop("subject", None), further.pop("is_by_group", False)
        figures = () if subject is None else (name.removeprefix("whole_"),)
        self.by_name[name] = Answer(
            Section(heading, place, table=table, figures=figures, **further), subject, is_by_group
        )

    @contextmanager
    def attempt(self, option: str) -> Iterator[None]:
        """Notes a refusal in the block, so that the fit and the other answers still come."""
        try:
            yield
        except DrcateError as error:
            self.lacking.append(f"{option} has no answer. {error}")


def answer(fit: Effects, asked: Questions) -> Answers:
    found, target, groups = Answers(), asked.target or fit.default_target, asked.groups
    population = "all the fitted rows" if target == "all" else POPULATIONS[target]
    heading = f"{SCALES[asked.scale]} among {'the compliers' if fit.data_.uptake else population}"
    with collected_warnings() as found.warnings:
        if asked.target or asked.scale != "difference":
            with found.attempt("--target" if asked.scale == "difference" else "--scale"):
                lower, upper = fit.ate_interval(target=target, scale=asked.scale)
                row = [fit.ate(target, asked.scale), fit.ate_stderr(target, asked.scale), lower, upper]
                table = pd.DataFrame([row], pd.Index([target], name="target"), ["effect", "stderr", "lower", "upper"])
                found.add("average", heading, table)
                found.add("arm_means", "Their mean outcome under each arm", fit.arm_means(target=target))
        if groups is not None:
            with found.attempt("--groups"):
                found.group_sizes = _group_sizes(fit, groups, target)
                table = fit.group_effects(groups, target=target, scale=asked.scale)
                overall = fit.ate(target, asked.scale), asked.scale
                found.add("groups", f"{heading}, by {groups.name}", table, subject=overall, is_by_group=True)
        if asked.validate:
            with found.attempt("--validate"):
                checked = fit.validate()
                found.add("validation", "Validation", checked.table, "check", words=checked.in_words(), subject=checked)
        if asked.sensitivity or asked.benchmark:
            _add_sensitivity(found, fit, asked)
    return found


def _group_sizes(fit: Effects, groups: pd.Series, target: TargetPopulation) -> pd.Series:
    """Counts the rows that each group's effect is about, which among the treated are only those."""
    names, arm = labels(group_column(fit.data_, groups)), {"control": 0, "treated": 1}.get(target)
    counted = names if arm is None else names[fit.fit_.assignment == arm]
    return counted.value_counts().reindex(names.unique(), fill_value=0)


def _add_sensitivity(found: Answers, fit: Effects, asked: Questions) -> None:
    """Where the groups have no bounds, the average still gets its own."""
    bounds = None
    if asked.groups is not None:
        with found.attempt("--sensitivity by group"):
            bounds = fit.sensitivity(benchmark=asked.benchmark, groups=asked.groups)
    with found.attempt("--sensitivity"):
        bounds = bounds or fit.sensitivity(benchmark=asked.benchmark)
        parts = [(bounds, "", "")]
        if bounds.whole and asked.groups is not None:
            parts = [(bounds.whole, "whole_", ""), (replace(bounds, notes=[]), "", f", by {asked.groups.name}")]
        for part, prefix, by in parts:
            words = part.in_words().replace("the whole population", fit.data_.population)
            heading = f"Unmeasured confounding{by}"
            found.add(
                f"{prefix}sensitivity", heading, part.table, "check", words=words, subject=part, is_by_group=bool(by)
            )
            if len(part.benchmarks):
                heading = f"If a confounder were as strong as a covariate{by}"
                found.add(f"{prefix}benchmarks", heading, part.benchmarks, "check", is_by_group=bool(by))


def add_decisions(found: Answers, fit: FitResultWithArms, asked: DecisionOptions, costs: Any) -> None:
    if not asked.better:
        return
    with collected_warnings():  # the fit's own rows raise none that it has not
        if asked.policy_depth is not None:
            with found.attempt("--policy-depth"):
                found.policy = fit.policy_tree(asked.policy_depth, costs, asked.min_leaf, better=asked.better)
                rules, value = found.policy.rules_, found.policy.value()
                words = f"{rules.how} {OF_VALUE}"
                parts: dict[str, Any] = {
                    "facts": {"Verdict": found.policy.verdict()},
                    "lines": str(rules),
                    "words": words,
                }
                found.add("policy", "Who should get what", value, subject=rules, **parts)
        if costs is not None:
            with found.attempt("--costs"):
                gains = fit.gain_curve(costs, better=asked.better)
                found.add(
                    "gains", "The gain at each budget", gains.table, words=f"{gains.goal_} {OF_GAINS}", subject=gains
                )
