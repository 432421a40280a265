"""Whether the outcome and the treatment go by their numbers, their value labels or the file's own spelling."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from drcate.core.defaults import Kind
from drcate.core.errors import DrcateError
from drcate.inputs.columns import label, treatment
from drcate.inputs.text import cell_text
from drcate.readers.number_text import bare_numbers
from drcate.readers.table import Table

PLAIN_NUMBER = r"-?(0|[1-9]\d*)([.,]00?|\.\d*[1-9])?"  # it prints as it was written, but for any .0
ZERO = r"\D*0[0.,]*\D*"


def outcome_column(table: Table, name: str) -> pd.Series:
    """Returns its numbers, unless the labels say which is the event: in 1 Yes and 2 No, it is not the larger."""
    if not table.labels_in_use(name) or not is_numeric_dtype(table.stored(name)):
        return table.column(name)
    labels = table.labels(name)
    return labels if _is_clear_pair(labels) else table.numbers(name)


def treatment_column(table: Table, name: str, kind: Kind) -> pd.Series:
    """Returns a dose as numbers, and arms as the file spells them, such as None, 5% and 10%."""
    stored = table.stored(name)
    if kind != "dose" and table.labels_in_use(name):
        return table.labels(name)
    is_text = stored.dtype.kind == "O" and not isinstance(stored.dtype, pd.CategoricalDtype)
    if kind == "dose" or not is_text or not cell_text.is_numeric(text := cell_text.tidy(stored)):
        return table.column(name)
    amounts = cell_text.present_numbers(text)
    # None is an arm among amounts, unless 0 is that arm or there is no room for another.
    is_arm = not amounts.str.fullmatch(ZERO).any() and (kind != "two arms" or amounts.nunique() < 2)
    if (text.dropna() if is_arm else amounts).str.fullmatch(PLAIN_NUMBER).all():
        return table.column(name)
    text = text if is_arm else table.without_words_for_none(text).reindex(text.index)
    for word in text.drop(amounts.index).dropna().unique():
        table.notes.append(f"In {text.name}, '{word}' is an arm. If it means missing, name it in --missing.")
    return _by_amount(cell_text.to_labels(text), table.decimal)


def _by_amount(arms: pd.Series, mark: cell_text.DecimalMark | None) -> pd.Series:
    """Returns the arms in the order of their amounts. Two spellings of one amount, as $5 and $5.00, are one arm."""
    spellings = arms.value_counts().index.astype("string").to_series()
    bare = bare_numbers(spellings)
    mark = mark or cell_text.evident_mark(bare) or "."
    amounts = cell_text.to_numbers(bare[cell_text.fits(bare, mark)], mark).reindex(bare.index)
    units = spellings.str.replace(r"[\d.,' +]", "", regex=True).mask(amounts.isna(), spellings)
    usual = spellings.groupby([amounts.fillna(-np.inf), units]).transform("first")
    order = usual[amounts.sort_index().sort_values(na_position="first", kind="stable").index].unique()
    return arms.astype("string").map(usual).astype(pd.CategoricalDtype(order))


def treated_label(table: Table, arms: pd.Series, treated: str | None) -> str | None:
    """Returns the treated arm as `arms` spells it, whether the user gave its label, its number or nothing."""
    labels = table.labels_in_use(arms.name)
    if not labels:
        return treated
    by_code = {label(code): text for code, text in table.names_of_codes(arms.name).items()}
    wanted = (treated or "").strip()
    by_label = next((code for code, text in by_code.items() if text.casefold() == wanted.casefold()), None)
    if is_numeric_dtype(arms):
        return by_label or treated
    if treated is not None:
        return treated if by_label else by_code.get(wanted.removesuffix(".0"), treated)
    if set(by_code) == {"0", "1"} and not _is_clear_pair(arms):
        return by_code["1"]
    return None


def _is_clear_pair(labels: pd.Series) -> bool:
    """Returns whether there are two labels, such as yes and no, that the estimator tells apart by itself."""
    try:
        treatment(labels.dropna(), None)
    except DrcateError:
        return False
    return True
