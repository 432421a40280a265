"""`drcate predict`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drcate.cli.file_options import DateOrder, Decimal, Encoding, Missing, Sheet
from drcate.core.errors import DrcateError
from drcate.output.terminal import printable


def predict(
    fitted: Annotated[Path, Argument(help="The folder that `drcate fit` wrote, or a saved fit.")],
    file: Annotated[Path, Argument(help="A table with the fit's modifiers.")],
    out: Annotated[Path, Option(help="The CSV file to write.", metavar="FILE")],
    sheet: Sheet = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    missing: Missing = None,
) -> None:
    """Estimate the effect at each row of a new table, from a saved fit."""
    import numpy as np

    from drcate.cli.fit_outputs import DIGITS, SAVED_FIT, row_effects
    from drcate.estimator.saving import load
    from drcate.output.spreadsheets import write_csv
    from drcate.readers.formats import read_table
    from drcate.readers.selection import like_the_fit, split_list

    saved = fitted / SAVED_FIT if fitted.is_dir() else fitted
    if out.resolve() in (file.resolve(), saved.resolve()):
        raise DrcateError(f"The results would overwrite {out}. Choose another --out.")
    fit = load(saved)
    table = read_table(
        file, sheet=sheet, encoding=encoding, decimal=decimal, date_order=date_order, missing=split_list(missing)
    )
    write_csv(out, row_effects(fit, np.arange(1, len(table) + 1), like_the_fit(table, fit.data_.encoder)), DIGITS)
    for note in table.notes:
        print(printable(f"Note: {note}"))
    print(printable(f"The effects of {len(table)} rows are in {out}"))
