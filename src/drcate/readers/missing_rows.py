"""Which rows are complete, and whether the others may be dropped."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.inputs.frames import check_complete
from drcate.inputs.text import cell_text
from drcate.readers.table import Table

ALSO_NAMES = {"na", "nan"}  # North America, Namibia, sodium, a Thai province


def complete_rows(
    table: Table, frame: pd.DataFrame, covariates: list[str], drop_missing: bool, may_lack: Collection[str | None] = ()
) -> Array:
    """Gaps in the columns of `may_lack` do not count."""
    for name, column in frame.items():
        is_full_pair = name not in covariates and column.nunique() == 2  # an outcome or treatment has no third label
        if isinstance(column.dtype, pd.CategoricalDtype) and column.hasnans and not is_full_pair:
            _check_words(table, column)
    frame = frame[[name for name in frame if name not in may_lack]]
    gaps = frame.isna()
    complete = ~gaps.any(axis=1).to_numpy()
    if complete.all():
        return complete
    if not drop_missing:
        remedy = "Fill them in, leave those columns out with --exclude, or give --drop-missing."
        check_complete(frame, remedy if may_lack else f"{remedy} --keep-missing keeps gaps in the covariates.")
    if not complete.any():
        check_complete(frame, "That is every row. Leave the emptiest columns out with --exclude.")
    where = listing(f"{name} ({count})" for name, count in gaps.sum().items() if count)
    dropped = np.count_nonzero(~complete)
    table.notes.append(f"Dropped {dropped} of {len(frame)} rows, which had missing values in {where}.")
    return complete


def _check_words(table: Table, labels: pd.Series) -> None:
    """Among labels, a word for a missing value may be a label itself."""
    written = cell_text.tidy(table.stored(labels.name), missing={""})[labels.isna()].dropna()
    has_codes = any(label.isupper() and len(label) > 1 for label in labels.cat.categories)
    for row, word in written.drop_duplicates().items():
        if word.lower() in ALSO_NAMES and (has_codes or not _is_among_numbers(table, word)):
            raise DrcateError(
                f"{table.source}: in column {labels.name}, row {row}, '{word}' could be a label or a missing value. "
                f"If it is a label, name the column in --categorical; if not, give --missing {word} --drop-missing."
            )
        if word.lower() in cell_text.MISSING_WORDS:
            table.notes.append(
                f"In {labels.name}, '{word}' was read as missing. If it is a label, name the column in --categorical."
            )


def _is_among_numbers(table: Table, word: str) -> bool:
    """If so, it is this file's way of writing a missing value."""
    texts = (cell_text.tidy(cells) for _, cells in table.frame.items() if (cells == word).any())
    return any(text.notna().any() and cell_text.is_numeric(text) for text in texts)
