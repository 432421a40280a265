"""`drcate fit`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drcate.cli.file_options import FileOptions
from drcate.cli.fit_options import ColumnOptions, DesignOptions, ModelOptions, QuestionOptions
from drcate.cli.option_groups import with_option_groups
from drcate.core.errors import collected_warnings
from drcate.output.terminal import printable


@with_option_groups
def fit(
    file: Annotated[Path, Argument(help="CSV, TSV, Excel, ODS, Parquet, Feather, Stata, SPSS, SAS or R.")],
    outcome: Annotated[str, Option(help="The outcome's column: numbers, or yes and no.", metavar="NAME")],
    treatment: Annotated[str, Option(help="The treatment's column, with two values.", metavar="NAME")],
    out: Annotated[Path, Option(help="The folder for the tables and report.html.", metavar="DIR")],
    columns: ColumnOptions,
    models: ModelOptions,
    reading: FileOptions,
    design: DesignOptions,
    asked: QuestionOptions,
) -> None:
    """Estimate treatment effects from a table of your own."""
    # Before NumPy loads. The samplers have threads of their own, and an idle BLAS thread spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from drcate.cli.fit_inputs import inputs_from, settings_from
    from drcate.cli.fit_outputs import check_folder, with_remarks, write_outputs
    from drcate.cli.questions import answer
    from drcate.estimator.from_data import fit_effects
    from drcate.estimator.questions.trimming import check_trim

    table = reading.read(file)
    rows, treated, design_columns, questions = inputs_from(table, outcome, treatment, columns, design, asked)
    check_folder(out, file)
    if models.trim is not None:
        check_trim(models.trim)
    chosen, settings = (models.outcome_model, models.propensity_model), settings_from(models, columns)
    result, _ = fit_effects(rows.y, rows.t, rows.X, rows.V, treated, design_columns, *chosen, settings)
    if models.trim is not None:
        with collected_warnings():  # they are in its summary
            result = result.trimmed(models.trim)
    answers = answer(result, questions)
    result = with_remarks(result, table, answers.warnings)
    try:
        write_outputs(result, out, file.name, rows.positions, len(table), answers)
    finally:  # a full disk must not lose the estimates, nor a closed pipe the files
        print(printable(answers.within(result.summary())))
    print(printable(f"\nThe tables, the saved fit and report.html are in {out}"))
    if answers.refusal:
        raise answers.refusal
