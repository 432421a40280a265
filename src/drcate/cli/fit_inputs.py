"""From a table and the options of `drcate fit` to what the library takes."""

from typing import Any, NamedTuple

from drcate.cli.fit_options import ColumnOptions, DesignOptions, ModelOptions, QuestionOptions
from drcate.cli.questions import Questions
from drcate.core.errors import DrcateError
from drcate.estimator.fitting.settings import FitSettings
from drcate.inputs.sampling import DesignColumns
from drcate.readers.labelled_roles import treated_label
from drcate.readers.selection import Selection, select, split_list
from drcate.readers.table import Table


class FitInputs(NamedTuple):
    selection: Selection
    treated: str | None
    design: DesignColumns
    questions: Questions


def inputs_from(
    table: Table, outcome: str, treatment: str, columns: ColumnOptions, design: DesignOptions, asked: QuestionOptions
) -> FitInputs:
    if columns.no_covariates and (columns.covariates or not design.propensity):
        raise DrcateError("--no-covariates needs --propensity, and cannot go with --covariates.")
    if design.propensity and (asked.sensitivity or asked.benchmark):
        raise DrcateError("With a known propensity nothing can confound. Leave out --sensitivity and --benchmark.")
    chance = None if design.propensity in table.names else _number(design.propensity)
    roles = {"weights": design.weights, "clusters": design.clusters, "strata": design.strata, "groups": asked.groups}
    roles["propensity"] = design.propensity if chance is None else None
    selection = select(
        table,
        outcome,
        treatment,
        roles={role: name for role, name in roles.items() if name},
        **{name: value for name, value in vars(columns).items() if name != "treated"},
    )
    by_role: dict[str, Any] = {"propensity": chance} | (selection.others or {})
    groups, benchmarks = by_role.pop("groups", None), tuple(map(table.find, split_list(asked.benchmark)))
    questions = Questions(asked.target, asked.scale, groups, asked.validate, asked.sensitivity, benchmarks)
    return FitInputs(selection, treated_label(table, selection.t, columns.treated), DesignColumns(**by_role), questions)


def settings_from(models: ModelOptions, columns: ColumnOptions) -> FitSettings:
    shared = {name: value for name, value in vars(models).items() if name in FitSettings.model_fields}
    return FitSettings.checked(**shared, n_jobs=models.jobs, missing="keep" if columns.keep_missing else "error")


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None
