"""`drcate predict`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drcate.cli.file_options import FileOptions
from drcate.cli.option_groups import with_option_groups
from drcate.core.errors import DrcateError, collected_warnings, listing
from drcate.output.terminal import printable


@with_option_groups
def predict(
    fitted: Annotated[Path, Argument(help="The folder that `drcate fit` wrote, or a saved fit.")],
    file: Annotated[Path, Argument(help="A table with the fit's modifiers.")],
    out: Annotated[Path, Option(help="The CSV file to write.", metavar="FILE")],
    reading: FileOptions,
) -> None:
    """Estimate the effect at each row of a new table, from a saved fit."""
    import numpy as np

    from drcate.cli.fit_outputs import DIGITS, SAVED_FIT, row_effects
    from drcate.estimator.loading import load
    from drcate.output.spreadsheets import write_csv
    from drcate.readers.selection import like_the_fit

    saved = fitted / SAVED_FIT if fitted.is_dir() else fitted
    if out.resolve() in (file.resolve(), saved.resolve()):
        raise DrcateError(f"The results would overwrite {out}. Choose another --out.")
    fit = load(saved)
    table = reading.read(file, fit.data_.missing_codes)
    if fit.data_.missing_codes:
        table.notes.append(f"As at the fit, these values mean missing: {listing(fit.data_.missing_codes)}.")
    with collected_warnings() as cautions:
        effects = row_effects(fit, np.arange(1, len(table) + 1), like_the_fit(table, fit.data_.encoder))
    write_csv(out, effects, DIGITS)
    for remark in [*(f"Warning: {text}" for text in cautions), *(f"Note: {note}" for note in table.notes)]:
        print(printable(remark))
    print(printable(f"The effects of {len(table)} rows are in {out}"))
