"""`drcate fit`."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drcate.cli.file_options import FileOptions
from drcate.cli.fit_options import (
    ColumnOptions,
    DecisionOptions,
    DesignOptions,
    ModelOptions,
    QuestionOptions,
    TreatmentOptions,
)
from drcate.cli.option_groups import with_option_groups
from drcate.core.errors import collected_warnings
from drcate.core.startup import collect_garbage_as_usual, collect_garbage_rarely
from drcate.output.terminal import printable


@with_option_groups
def fit(
    file: Annotated[Path, Argument(help="CSV, TSV, Excel, ODS, Parquet, Feather, Stata, SPSS, SAS or R.")],
    outcome: Annotated[str, Option(help="The outcome's column: numbers, or yes and no.", metavar="NAME")],
    treatment: Annotated[str, Option(help="The treatment's column: two values, arms or a dose.", metavar="NAME")],
    out: Annotated[Path, Option(help="The folder for the tables and report.html.", metavar="DIR")],
    columns: ColumnOptions,
    models: ModelOptions,
    reading: FileOptions,
    design: DesignOptions,
    asked: QuestionOptions,
    kinds: TreatmentOptions,
    deciding: DecisionOptions,
) -> None:
    """Estimate treatment effects from a table of your own."""
    # Before NumPy loads. The samplers have threads of their own, and an idle BLAS thread spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_garbage_rarely()
    from drcate.cli.analysis import WholeAnalysis, with_remarks
    from drcate.cli.decisions import check_arm, checked_costs, decide
    from drcate.cli.fit_inputs import inputs_from, kind_from, settings_from
    from drcate.cli.fit_outputs import check_folder, write_outputs
    from drcate.estimator.effects import Effects
    from drcate.estimator.from_data import fit_effects
    from drcate.estimator.questions.trimming import check_trim

    collect_garbage_as_usual()
    kind, table = kind_from(kinds, columns, models, asked), reading.read(file)
    rows, treated, design_columns, questions = inputs_from(table, outcome, treatment, columns, design, asked, kind)
    check_folder(out, file)
    costs = checked_costs(deciding, rows.t, kind)
    if kinds.control is not None:
        check_arm(kinds.control, rows.t)
    if models.trim is not None:
        check_trim(models.trim)
    chosen, settings = (models.outcome_model, models.propensity_model), settings_from(models, columns)
    result, _ = fit_effects(rows.y, rows.t, rows.X, rows.V, treated, design_columns, *chosen, settings, kind)
    if models.trim is not None and isinstance(result, Effects):
        with collected_warnings():  # they are in its summary
            result = result.trimmed(models.trim)
    result = with_remarks(result, table)
    analysis = WholeAnalysis.of(result, kinds.control, questions, decide(result, deciding, costs))
    try:
        write_outputs(analysis, out, file.name, rows.positions, len(table))
    finally:  # a full disk must not lose the estimates, nor a closed pipe the files
        print(printable(str(analysis)))
    print(printable(f"\nThe tables, the saved fit and report.html are in {out}"))
    if analysis.refusal:
        raise analysis.refusal
