"""Whether the outcome and the treatment go by their numbers or by their value labels."""

import pandas as pd
from pandas.api.types import is_numeric_dtype

from drcate.core.errors import DrcateError
from drcate.inputs.columns import label, treatment
from drcate.readers.table import Table


def outcome_column(table: Table, name: str) -> pd.Series:
    """Its numbers, unless the labels say which is the event: in 1 Yes and 2 No, it is not the larger."""
    if not table.labels_in_use(name) or not is_numeric_dtype(table.stored(name)):
        return table.column(name)
    labels = table.labels(name)
    return labels if _is_clear_pair(labels) else table.numbers(name)


def treatment_column(table: Table, name: str) -> pd.Series:
    return table.labels(name) if table.labels_in_use(name) else table.column(name)


def treated_label(table: Table, arms: pd.Series, treated: str | None) -> str | None:
    """The treated arm as `arms` spells it, whether the user gave its label, its number or nothing."""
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
    """Are there two labels, such as yes and no, that the estimator tells apart by itself?"""
    try:
        treatment(labels.dropna(), None)
    except DrcateError:
        return False
    return True
