"""`drcate fit`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from drcate.core.errors import DrcateWarning
from drcate.output.terminal import printable

Model = Literal["auto", "additive_bcf", "glm", "bart", "spike_slab"]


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
    outcome_model: Model = "auto",
    propensity_model: Model = "auto",
    basis: Literal["linear", "spline", "flexible"] = "linear",
    clip: Annotated[float, Option(help="Hold propensities within [clip, 1 - clip].")] = 0.01,
    sample_split: Annotated[bool, Option("--sample-split", help="Fit the models on the other half.")] = False,
    draws: Annotated[int, Option(help="Posterior draws.")] = 1000,
    seed: int = 0,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.", metavar="NAME")] = None,
    encoding: Annotated[str | None, Option(help="Of a text file that is not Unicode.", metavar="NAME")] = None,
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark, where it is in doubt.")] = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, Option(help="Day or month first, as in 01/02/2020.")] = None,
    missing: Annotated[str | None, Option(help="Values that mean missing, such as NA,-99.", metavar="A,B,C")] = None,
    numeric: Annotated[str | None, _columns("Columns to read as numbers, in spite of their value labels.")] = None,
) -> None:
    """Estimate treatment effects from a table of your own."""
    from drcate.cli.fit_outputs import check_folder, write_outputs
    from drcate.estimator.effects import Effects
    from drcate.estimator.learner import BayesianDRLearner
    from drcate.readers.formats import read_table
    from drcate.readers.labelled_roles import treated_label
    from drcate.readers.selection import select, split_list

    table = read_table(
        file, sheet=sheet, encoding=encoding, decimal=decimal, date_order=date_order, missing=split_list(missing)
    )
    chosen = select(table, outcome, treatment, covariates, modifiers, exclude, categorical, drop_missing, numeric)
    treated = treated_label(table, chosen.t, treated)
    check_folder(out, file)
    model = BayesianDRLearner(
        outcome_model,
        propensity_model,
        basis=basis,
        weighting=weighting,
        clip=clip,
        sample_split=sample_split,
        draws=draws,
        seed=seed,
    )
    with warnings.catch_warnings(action="ignore", category=DrcateWarning):  # the summary shows them
        model.fit(y=chosen.y, t=chosen.t, X=chosen.X, V=chosen.V, treated=treated)
    summary = replace(model.summary(), notes=[*table.notes, *model.summary().notes])
    try:
        write_outputs(Effects(model.data_, model.fit_, summary), out, file.name, chosen.positions, len(table))
    finally:  # a full disk must not lose the estimates, nor a closed pipe the files
        print(printable(str(summary)))
    print(printable(f"\nThe tables and report.html are in {out}"))
