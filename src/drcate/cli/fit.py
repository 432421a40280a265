"""`drcate fit`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from drcate import __version__
from drcate.cli.options import (
    ColumnOptions,
    DecisionOptions,
    DesignOptions,
    FileOptions,
    FollowUpOptions,
    ModelOptions,
    QuestionOptions,
    TreatmentOptions,
    with_option_groups,
)
from drcate.cli.results_folder import check_folder
from drcate.core.errors import DrcateError, collected_warnings
from drcate.core.startup import collect_garbage_as_usual, collect_garbage_rarely
from drcate.output.terminal import printable


@with_option_groups
def fit(
    context: Context,
    file: Annotated[Path, Argument(help="CSV, TSV, Excel, ODS, Parquet, Feather, Stata, SPSS, SAS or R.")],
    outcome: Annotated[str, Option(help="The outcome's column: numbers, yes and no, or a time.", metavar="NAME")],
    treatment: Annotated[str, Option(help="The treatment's column: two values, arms or a dose.", metavar="NAME")],
    out: Annotated[Path, Option(help="The folder for the tables and report.html.", metavar="DIR")],
    columns: ColumnOptions,
    models: ModelOptions,
    reading: FileOptions,
    design: DesignOptions,
    asked: QuestionOptions,
    kinds: TreatmentOptions,
    deciding: DecisionOptions,
    times: FollowUpOptions,
) -> None:
    """Estimate treatment effects from a table of your own."""
    # Before NumPy loads. The samplers have threads of their own, and an idle BLAS thread spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_garbage_rarely()
    from drcate.cli.analysis import FitAnalysis, against
    from drcate.cli.fit_inputs import check_arm, inputs_from, kind_from, settings_from, two_doses
    from drcate.cli.fit_outputs import write_outputs
    from drcate.cli.fit_report import Origin
    from drcate.cli.questions import add_decisions
    from drcate.estimator.from_data import fit_effects
    from drcate.estimator.questions.trimming import check_trim

    collect_garbage_as_usual()
    kind, table = kind_from(kinds, columns, models, asked, deciding), reading.read(file)
    inputs = inputs_from(table, outcome, treatment, columns, design, asked, deciding, times, kind, kinds.instrument)
    rows = inputs.selection
    check_folder(out, file)
    doses = two_doses(kinds.contrast)
    if kinds.control is not None:
        check_arm(kinds.control, rows.t)
    if models.trim is not None:
        check_trim(models.trim)
    chosen, settings = (models.outcome_model, models.propensity_model), settings_from(models, columns)
    given = rows.y, rows.t, rows.X, rows.V, inputs.treated, inputs.design
    result, _ = fit_effects(*given, *chosen, settings, kind, inputs.remarks, inputs.follow_up)
    if models.trim is not None:
        with collected_warnings():  # they are in its summary
            result = result.trimmed(models.trim)
    analysis = FitAnalysis.of(against(result, kinds.control, doses), inputs.questions)
    add_decisions(analysis.answers, result, deciding, inputs.costs)
    origin = Origin(file.name, __version__, shlex.join(["drcate", *context.obj]), models.seed)
    try:
        write_outputs(analysis, out, origin, rows.positions, {"better": deciding.better, "doses": doses})
    finally:  # a full disk must not lose the estimates, nor a closed pipe the files
        print(printable(str(analysis)))
    print(printable(f"\nThe tables, the saved fit and report.html are in {out}"))
    if analysis.lacking:
        raise DrcateError("\n".join(analysis.lacking))
