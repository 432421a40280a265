"""Which rows are complete, and whether the others may be dropped."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.inputs.columns import labels
from drcate.inputs.frames import check_complete
from drcate.inputs.text import cell_text
from drcate.readers.table import READ_AS_MISSING, Table

ALSO_NAMES = {"na", "nan"}  # North America, Namibia, sodium, a Thai province
UNEVEN_LEVEL, UNEVEN_SHARE = 0.05, 0.01  # a difference in the arms' losses must be both significant and this large


def complete_rows(
    table: Table,
    frame: pd.DataFrame,
    covariates: list[str],
    drop_missing: bool,
    may_lack: Collection[str | None] = (),
    weights: pd.Series | None = None,
    outcomes: Collection[str] = (),
) -> Array:
    """Gaps do not count in the columns of `may_lack`, nor in rows whose weight is 0. `outcomes` could be kept."""
    if weights is not None and (counts := (weights != 0).to_numpy()).any() and not counts.all():
        complete = ~counts
        complete[counts] = complete_rows(table, frame[counts], covariates, drop_missing, may_lack, None, outcomes)
        return complete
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
        can_keep = gaps[frame.columns.intersection(covariates)].any(axis=None) and not may_lack
        keeping = "Give --keep-missing, which keeps rows with gaps in the covariates, or --exclude those columns."
        if not may_lack and gaps[list(outcomes)].any(axis=None):
            can_keep, keeping = True, "Give --keep-missing, which keeps rows without an outcome, or with other gaps."
        dropping = "--drop-missing gives the effect among the complete rows only."
        of_words = [note for note in table.notes if note.endswith(READ_AS_MISSING)]
        check_complete(frame, " ".join([*of_words, keeping if can_keep else "Fill them in if you can.", dropping]))
    if not complete.any():
        check_complete(frame, "That is every row. Leave the emptiest columns out with --exclude.")
    where = listing(f"{name} ({count})" for name, count in gaps.sum().items() if count)
    dropped = np.count_nonzero(~complete)
    table.notes.append(f"Dropped {dropped} of {len(frame)} rows, which had missing values in {where}.")
    return complete


def warn_of_uneven_loss(table: Table, y: pd.Series, t: pd.Series, weights: pd.Series | None) -> None:
    """Notes how many outcomes each arm lost. Those that remain may then no longer be comparable."""
    counted = t.notna() if weights is None else t.notna() & (weights != 0)
    arms = y[counted].isna().groupby(labels(t[counted])).agg(["sum", "size", "mean"])
    if not arms["sum"].any() or len(arms) < 2:
        return
    losses = (f"{lost} of {size} ({share:.1%}) with {t.name} = {arm}" for arm, lost, size, share in arms.itertuples())
    fact = f"{y.name} is missing for {', and '.join(losses)}."
    overall = arms["sum"].sum() / arms["size"].sum()
    statistic = np.sum(arms["size"] * (arms["mean"] - overall) ** 2) / (overall * (1 - overall))
    if chdtrc(len(arms) - 1, statistic) < UNEVEN_LEVEL and np.ptp(arms["mean"]) > UNEVEN_SHARE:
        table.warnings.append(
            f"The arms lost different shares of their outcomes: {fact} The estimate is biased if the loss depends on "
            "the outcome, given the covariates. --keep-missing allows for a loss that depends on the covariates."
        )
    else:
        table.notes.append(fact)


def _check_words(table: Table, column: pd.Series) -> None:
    """Among labels, a word for a missing value may be a label itself."""
    written = cell_text.tidy(table.stored(column.name), missing={""}).loc[column.index[column.isna()]].dropna()
    has_codes = any(label.isupper() and len(label) > 1 for label in column.cat.categories)
    for row, word in written.drop_duplicates().items():
        if word.lower() in ALSO_NAMES and (has_codes or not _is_among_numbers(table, word)):
            raise DrcateError(
                f"{table.source}: in column {column.name}, row {row}, '{word}' could be a label or a missing value. "
                f"If it is a label, name the column in --categorical; if not, give --missing {word} --drop-missing."
            )
        if word.lower() in cell_text.MISSING_WORDS:
            table.notes.append(f"In {column.name}, '{word}' {READ_AS_MISSING}")


def _is_among_numbers(table: Table, word: str) -> bool:
    """Returns whether a column of numbers has the word, which is then the file's way to write a missing value."""
    texts = (cell_text.tidy(cells) for _, cells in table.frame.items() if (cells == word).any())
    return any(text.notna().any() and cell_text.is_numeric(text) for text in texts)
