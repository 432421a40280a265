"""`drcate fit`."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from drcate.cli.file_options import DateOrder, Decimal, Encoding, Missing, Sheet
from drcate.core.errors import DrcateError, DrcateWarning
from drcate.output.terminal import printable

Model = Literal["auto", "additive_bcf", "glm", "bart", "spike_slab"]
Basis = Literal["linear", "spline", "flexible"]
Population = Literal["all", "treated", "control", "overlap"]
Scale = Literal["difference", "ratio", "odds_ratio"]


def _column(help: str) -> Any:
    return Option(help=help, metavar="NAME", show_default=False)


def _columns(help: str) -> Any:
    return Option(help=help, metavar="A,B,C", show_default=False)


def fit(
    file: Annotated[Path, Argument(help="CSV, TSV, Excel, ODS, Parquet, Feather, Stata, SPSS, SAS or R.")],
    outcome: Annotated[str, Option(help="The outcome's column: numbers, or yes and no.", metavar="NAME")],
    treatment: Annotated[str, Option(help="The treatment's column, with two values.", metavar="NAME")],
    out: Annotated[Path, Option(help="The folder for the tables and report.html.", metavar="DIR")],
    treated: Annotated[str | None, Option(help="The treated arm's label or number.", metavar="LABEL")] = None,
    covariates: Annotated[str | None, _columns("The confounders; by default all other columns.")] = None,
    modifiers: Annotated[str | None, _columns("What the effect may vary with; by default the covariates.")] = None,
    exclude: Annotated[str | None, _columns("Columns to leave out of the covariates.")] = None,
    categorical: Annotated[str | None, _columns("Columns whose numbers, dates or NA are labels.")] = None,
    drop_missing: Annotated[bool, Option("--drop-missing", help="Drop the rows with a missing value.")] = False,
    weighting: Annotated[Literal["none", "overlap"], Option(help="Overlap weights change the estimand.")] = "none",
    outcome_model: Annotated[Model, Option(help="The model of the outcome in each arm.")] = "auto",
    propensity_model: Annotated[Model, Option(help="The model of the chance of treatment.")] = "auto",
    basis: Annotated[Basis, Option(help="How the effect may depend on the modifiers.")] = "linear",
    clip: Annotated[float, Option(help="Hold propensities within [clip, 1 - clip].")] = 0.01,
    sample_split: Annotated[bool, Option("--sample-split", help="Fit the models on the other half.")] = False,
    draws: Annotated[int, Option(help="Posterior draws.")] = 1000,
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = 0,
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    missing: Missing = None,
    numeric: Annotated[str | None, _columns("Columns to read as numbers, in spite of their value labels.")] = None,
    keep_missing: Annotated[bool, Option("--keep-missing", help="Keep the rows with missing covariates.")] = False,
    weights: Annotated[str | None, _column("The column of sampling weights.")] = None,
    clusters: Annotated[str | None, _column("The column that names each row's cluster.")] = None,
    strata: Annotated[str | None, _column("The column that names each row's stratum.")] = None,
    propensity: Annotated[str | None, _column("The known chance of treatment: a number, or a column.")] = None,
    no_covariates: Annotated[bool, Option("--no-covariates", help="Adjust for nothing; needs --propensity.")] = False,
    target: Annotated[Population | None, Option(help="Also give this population's average effect.")] = None,
    scale: Annotated[Scale, Option(help="Also give the average effect on this scale.")] = "difference",
    groups: Annotated[str | None, _column("Also give the effect in each group of this column.")] = None,
    validate: Annotated[bool, Option("--validate", help="Check the heterogeneity on held-out rows.")] = False,
    sensitivity: Annotated[bool, Option("--sensitivity", help="Bound the bias from a hidden confounder.")] = False,
    benchmark: Annotated[str | None, _columns("Covariates to compare a hidden confounder with.")] = None,
    jobs: Annotated[int | None, Option(help="Threads; by default every core.", metavar="N")] = None,
) -> None:
    """Estimate treatment effects from a table of your own."""
    # Before NumPy loads. The samplers have threads of their own, and an idle BLAS thread spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from drcate.cli.fit_outputs import check_folder, write_outputs
    from drcate.cli.questions import Answers, Questions
    from drcate.estimator.arguments import Arguments
    from drcate.estimator.effects import Effects
    from drcate.estimator.from_data import fit_effects
    from drcate.inputs.study_design import GivenDesign
    from drcate.readers.formats import read_table
    from drcate.readers.labelled_roles import treated_label
    from drcate.readers.selection import select, split_list

    table = read_table(
        file, sheet=sheet, encoding=encoding, decimal=decimal, date_order=date_order, missing=split_list(missing)
    )
    if no_covariates and (covariates or not propensity):
        raise DrcateError("--no-covariates needs --propensity, and cannot go with --covariates.")
    if propensity and (sensitivity or benchmark):
        raise DrcateError("With a known propensity nothing can confound. Leave out --sensitivity and --benchmark.")
    chance = None if propensity in table.names else _number(propensity)
    roles = {"weights": weights, "clusters": clusters, "strata": strata, "groups": groups}
    roles["propensity"] = propensity if chance is None else None
    named = {role: name for role, name in roles.items() if name}
    lists = covariates, modifiers, exclude, categorical
    chosen = select(table, outcome, treatment, *lists, drop_missing, numeric, named, keep_missing, no_covariates)
    design: dict[str, Any] = {"propensity": chance} | (chosen.others or {})
    compared = tuple(map(table.find, split_list(benchmark)))
    asked = Questions(target, scale, design.pop("groups", None), validate, sensitivity, compared)
    treated = treated_label(table, chosen.t, treated)
    check_folder(out, file)
    given = Arguments.checked(
        basis=basis,
        weighting=weighting,
        clip=clip,
        sample_split=sample_split,
        draws=draws,
        seed=seed,
        n_jobs=jobs,
        missing="keep" if keep_missing else "error",
    )
    with warnings.catch_warnings(action="ignore", category=DrcateWarning):  # the summary shows them
        columns = chosen.y, chosen.t, chosen.X, chosen.V
        model, _ = fit_effects(*columns, treated, GivenDesign(**design), outcome_model, propensity_model, given)
    answers = Answers()
    with warnings.catch_warnings(record=True, action="always", category=DrcateWarning) as caught:
        try:
            answers.add(model, asked)
            refusal = None
        except DrcateError as error:  # the fit itself is still written
            refusal = error
    later = [str(warning.message) for warning in caught if warning.category is DrcateWarning]
    summary = model.summary()
    summary = replace(
        summary, notes=[*table.notes, *summary.notes], warnings=[*dict.fromkeys(summary.warnings + later)]
    )
    result = Effects(model.data_, model.fit_, summary, model.recipe_)
    try:
        write_outputs(result, out, file.name, chosen.positions, len(table), answers)
    finally:  # a full disk must not lose the estimates, nor a closed pipe the files
        print(printable(f"{summary}{answers}"))
    print(printable(f"\nThe tables, the saved fit and report.html are in {out}"))
    if refusal:
        raise refusal


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None
