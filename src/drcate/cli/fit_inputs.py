"""From a table and the options of `drcate fit` to what the library takes."""

from typing import Any, NamedTuple

from drcate.cli.arm_lists import by_arm, number
from drcate.cli.file_options import split_list
from drcate.cli.fit_options import ColumnOptions, DesignOptions, ModelOptions, QuestionOptions, TreatmentOptions
from drcate.cli.questions import Questions
from drcate.cli.selection import Selection, select
from drcate.core.errors import DrcateError, listing
from drcate.estimator.fitting.settings import FitSettings
from drcate.inputs.data import FileRemarks
from drcate.inputs.sampling import DesignColumns
from drcate.inputs.treatments import Kind
from drcate.readers.labelled_roles import treated_label
from drcate.readers.table import Table


class FitInputs(NamedTuple):
    selection: Selection
    treated: str | None
    design: DesignColumns
    questions: Questions
    remarks: FileRemarks


def kind_from(own: TreatmentOptions, columns: ColumnOptions, models: ModelOptions, asked: QuestionOptions) -> Kind:
    if own.arms and own.dose:
        raise DrcateError("A treatment has arms or is a dose. Leave out --arms or --dose.")
    if own.control is not None and not own.arms:
        raise DrcateError("--control goes with --arms. Of two arms, name the other one in --treated.")
    if not (own.arms or own.dose):
        return "two arms"
    refused = {"--treated": columns.treated is not None, "--trim": models.trim is not None}
    if own.dose:
        refused |= {"--target": asked.target not in (None, "all"), "--scale": asked.scale != "difference"}
    if names := [name for name, is_given in refused.items() if is_given]:
        instead = " With --arms there are --control and --weighting overlap." * own.arms
        raise DrcateError(
            f"{'--arms' if own.arms else '--dose'} cannot go with {listing(names)}. Leave it out.{instead}"
        )
    return "several arms" if own.arms else "dose"


def inputs_from(
    table: Table,
    outcome: str,
    treatment: str,
    columns: ColumnOptions,
    design: DesignOptions,
    asked: QuestionOptions,
    kind: Kind,
) -> FitInputs:
    if columns.all_columns and (columns.covariates or columns.no_covariates):
        raise DrcateError("--all-columns cannot go with --covariates or --no-covariates. Give one of them.")
    if columns.no_covariates and (columns.covariates or not design.propensity):
        raise DrcateError("--no-covariates needs --propensity, and cannot go with --covariates.")
    if design.propensity and (asked.sensitivity or asked.benchmark):
        raise DrcateError("With a known propensity nothing can confound. Leave out --sensitivity and --benchmark.")
    chances = _chances(design.propensity, kind)
    numbers = {arm: None if text in table.names else number(text) for arm, text in chances.items()}
    roles = {"weights": design.weights, "clusters": design.clusters, "strata": design.strata, "groups": asked.groups}
    roles |= {f"propensity{arm}": text for arm, text in chances.items() if numbers[arm] is None}
    named = {role: name for role, name in roles.items() if name}
    selection = select(table, outcome, treatment, columns, named, kind, is_trial=bool(chances))
    by_role: dict[str, Any] = dict(selection.others)
    known = {arm: by_role.pop(f"propensity{arm}", value) for arm, value in numbers.items()}
    by_role["propensity"] = known.get("") if kind != "several arms" else known or None
    groups, benchmarks = by_role.pop("groups", None), tuple(map(table.find, split_list(asked.benchmark)))
    if strays := [
        name for name in benchmarks if name not in [*selection.X, *([] if selection.V is None else selection.V)]
    ]:
        raise DrcateError(f"--benchmark takes covariates, and {listing(strays)} is not among them. Name another.")
    questions = Questions(asked.target, asked.scale, groups, asked.validate, asked.sensitivity, benchmarks)
    treated, dropped = treated_label(table, selection.t, columns.treated), len(table) - len(selection.positions)
    remarks = FileRemarks(tuple(table.notes), tuple(table.warnings), tuple(table.missing), dropped)
    return FitInputs(selection, treated, DesignColumns(**by_role), questions, remarks)


def settings_from(models: ModelOptions, columns: ColumnOptions) -> FitSettings:
    shared = {name: value for name, value in vars(models).items() if name in FitSettings.model_fields}
    return FitSettings.checked(**shared, n_jobs=models.jobs, missing="keep" if columns.keep_missing else "error")


def _chances(text: str | None, kind: Kind) -> dict[str, str]:
    """Each arm's number or column. The one chance of two arms is under no label."""
    if not text:
        return {}
    return by_arm(text, "--propensity") if kind == "several arms" else {"": text}
