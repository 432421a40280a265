"""From a table and the options of `drcate fit` to what the library takes."""

import math
from typing import Any, NamedTuple

import pandas as pd

from drcate.cli.options import (
    ColumnOptions,
    DecisionOptions,
    DesignOptions,
    FollowUpOptions,
    ModelOptions,
    QuestionOptions,
    TreatmentOptions,
    split_list,
)
from drcate.cli.questions import Questions
from drcate.cli.selection import Selection, select
from drcate.core.defaults import Kind
from drcate.core.errors import DrcateError, listing
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.policies.learning import check_settings
from drcate.inputs.columns import labels, levels, matching_label
from drcate.inputs.data import FileRemarks
from drcate.inputs.follow_up import FollowUpColumns
from drcate.inputs.sampling import DesignColumns
from drcate.inputs.treatments import read_treatment
from drcate.readers.labelled_roles import outcome_column, treated_label
from drcate.readers.table import Table


class FitInputs(NamedTuple):
    selection: Selection
    treated: str | None
    design: DesignColumns
    questions: Questions
    remarks: FileRemarks
    costs: Any
    follow_up: FollowUpColumns


def kind_from(
    stated: TreatmentOptions,
    columns: ColumnOptions,
    models: ModelOptions,
    asked: QuestionOptions,
    deciding: DecisionOptions,
) -> Kind:
    if stated.instrument is not None:
        others = {"--arms": stated.arms, "--dose": stated.dose, "--trim": models.trim is not None}
        others |= {"--scale": asked.scale != "difference"}
        others |= {f"--{name}": getattr(asked, name) for name in ("target", "validate", "sensitivity", "benchmark")}
        others |= {"--policy-depth": deciding.policy_depth is not None, "--costs": deciding.costs is not None}
        if names := [name for name, is_given in others.items() if is_given]:
            raise DrcateError(f"--instrument cannot go with {listing(names)}. Leave it out.")
    if stated.arms and stated.dose:
        raise DrcateError("A treatment has arms or is a dose. Leave out --arms or --dose.")
    if stated.control is not None and not stated.arms:
        raise DrcateError("--control goes with --arms. Of two arms, name the other one in --treated.")
    if stated.contrast is not None and not stated.dose:
        raise DrcateError("--contrast goes with --dose. Of several arms, name the one to compare with in --control.")
    if not (stated.arms or stated.dose):
        return "two arms"
    refused = {"--treated": columns.treated is not None}
    if stated.dose:
        refused |= {"--trim": models.trim is not None}
        refused |= {"--target": asked.target not in (None, "all")}
        refused |= {"--scale without --contrast": asked.scale != "difference" and not stated.contrast}
    if names := [name for name, is_given in refused.items() if is_given]:
        instead = " With --arms, name the other arm in --control." * stated.arms
        raise DrcateError(
            f"{'--arms' if stated.arms else '--dose'} cannot go with {listing(names)}. Leave it out.{instead}"
        )
    return "several arms" if stated.arms else "dose"


def inputs_from(
    table: Table,
    outcome: str,
    treatment: str,
    columns: ColumnOptions,
    design: DesignOptions,
    asked: QuestionOptions,
    deciding: DecisionOptions,
    times: FollowUpOptions,
    kind: Kind,
    instrument: str | None,
) -> FitInputs:
    if columns.all_columns and (columns.covariates or columns.no_covariates):
        raise DrcateError("--all-columns cannot go with --covariates or --no-covariates. Give one of them.")
    if columns.no_covariates and (columns.covariates or not design.propensity):
        raise DrcateError("--no-covariates needs --propensity, and cannot go with --covariates.")
    if design.propensity and (asked.sensitivity or asked.benchmark):
        raise DrcateError("With a known propensity nothing can confound. Leave out --sensitivity and --benchmark.")
    chances, costs = _chances(design.propensity, kind), _costs(deciding, kind)
    texts = {f"propensity{arm}": text for arm, text in chances.items()}
    texts |= {f"cost{arm}": text for arm, text in costs.items()}
    numbers = {role: None if text in table.names else number(text) for role, text in texts.items()}
    roles = {"weights": design.weights, "clusters": design.clusters, "strata": design.strata, "groups": asked.groups}
    roles["event"], label = _with_value(table, times.event)
    roles["instrument"], offer = _with_value(table, instrument)
    roles |= {role: text for role, text in texts.items() if numbers[role] is None}
    named = {role: name for role, name in roles.items() if name}
    selection = select(table, outcome, treatment, columns, named, kind, is_trial=bool(chances))
    by_role: dict[str, Any] = dict(selection.others)
    values = {role: by_role.pop(role, value) for role, value in numbers.items()}
    known, of_arms = {arm: values[f"propensity{arm}"] for arm in chances}, {arm: values[f"cost{arm}"] for arm in costs}
    for arm in filter(None, costs):
        check_arm(arm, selection.t)
    by_role["propensity"] = known.get("") if kind != "several arms" else known or None
    if offer is not None:
        by_role["instrument"] = _offered(by_role["instrument"], offer)
    follow_up = FollowUpColumns(by_role.pop("event", None), times.horizon, label)
    groups, benchmarks = by_role.pop("groups", None), tuple(map(table.find, split_list(asked.benchmark)))
    if strays := [
        name for name in benchmarks if name not in [*selection.X, *([] if selection.V is None else selection.V)]
    ]:
        raise DrcateError(f"--benchmark takes covariates, and {listing(strays)} is not among them. Name another.")
    questions = Questions(asked.target, asked.scale, groups, asked.validate, asked.sensitivity, benchmarks)
    treated, dropped = treated_label(table, selection.t, columns.treated), len(table) - len(selection.positions)
    remarks = FileRemarks(tuple(table.notes), tuple(table.warnings), tuple(table.missing), dropped)
    given_costs = of_arms.get("", of_arms or None)
    return FitInputs(selection, treated, DesignColumns(**by_role), questions, remarks, given_costs, follow_up)


def _offered(column: pd.Series, value: str) -> pd.Series:
    values = levels(column)
    if (offer := matching_label(value, values)) is None:
        raise DrcateError(f"The instrument {column.name} has no value '{value}'. It has {listing(values)}.")
    return (labels(column) == offer).rename(f"({column.name} is {offer})") if len(values) == 2 else column


def _with_value(table: Table, text: str | None) -> tuple[str | None, str | None]:
    """Returns the column that an option names, and any value after an = sign, as that column spells it."""
    if not text or text in table.names or "=" not in text:
        return text, None
    name, _, value = (part.strip() for part in text.rpartition("="))
    return name, treated_label(table, outcome_column(table, table.find(name)), value)


def settings_from(models: ModelOptions, columns: ColumnOptions) -> FitSettings:
    shared = {name: value for name, value in vars(models).items() if name in FitSettings.model_fields}
    return FitSettings.checked(**shared, n_jobs=models.jobs, missing="keep" if columns.keep_missing else "error")


def _chances(text: str | None, kind: Kind) -> dict[str, str]:
    """Returns each arm's number or column. The one chance of two arms is under no label."""
    if not text:
        return {}
    return by_arm(text, "--propensity") if kind == "several arms" else {"": text}


def _costs(asked: DecisionOptions, kind: Kind) -> dict[str, str]:
    """Checks a policy's options, and returns each arm's number or column. The one cost of two arms has no label."""
    is_asked = asked.policy_depth is not None or asked.costs is not None
    if kind == "dose" and is_asked:
        raise DrcateError("A policy chooses among arms, and --dose has none. Leave out --policy-depth and --costs.")
    if is_asked and not asked.better:
        raise DrcateError(
            "To choose whom to treat, say which way the outcome is better: --better higher, as for an income, or "
            "--better lower, as for a death."
        )
    if asked.better and not is_asked:
        raise DrcateError("--better is for choosing whom to treat. Give --policy-depth or --costs too.")
    if asked.policy_depth is not None:
        check_settings(asked.policy_depth, asked.min_leaf, None)
    elif asked.min_leaf != 1:
        raise DrcateError("--min-leaf is for a policy tree. Give --policy-depth too.")
    if asked.costs is None:
        return {}
    return {"": asked.costs} if kind == "two arms" and "=" not in asked.costs else by_arm(asked.costs, "--costs")


def two_doses(text: str | None) -> list[float] | None:
    if text is None:
        return None
    doses = [dose for part in split_list(text) if (dose := number(part)) is not None and math.isfinite(dose)]
    if not len(split_list(text)) == len(set(doses)) == 2:
        raise DrcateError(f"--contrast takes two different doses, as in 10,0, and it is '{text}'.")
    return doses


def check_arm(label: str, t: pd.Series) -> None:
    read_treatment(t, "several arms", None)[0].arms.number_of(label)


def by_arm(text: str, option: str) -> dict[str, str]:
    """Reads an option that gives something for each arm, as in a=0.5,b=0.25."""
    parts = [part.rpartition("=") for part in split_list(text)]
    found = {arm.strip(): value.strip() for arm, _, value in parts}
    if not parts or len(found) < len(parts) or not all([*found, *found.values()]):
        raise DrcateError(f"{option} takes each arm once, with = and its value, as in a=0.5,b=0.25. It is '{text}'.")
    return found


def number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
