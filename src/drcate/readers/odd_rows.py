"""Rows that a spreadsheet holds for its reader, and that are not data: units, totals and repeated names."""

import math
import re

import pandas as pd

from drcate.core.errors import DrcateError
from drcate.inputs.text import cell_text
from drcate.readers.amounts import bare_numbers

TOTALS = r"(?i)(grand |sub-?)?(totals?|summe|gesamt|mean|average|overall):?"
STARTS_TOTALS = rf"{TOTALS}( .*)?|(sum|all)\b.*"
LAST_ROWS = 4  # footnotes may follow the totals
SAMPLED_ROWS = 50
FEWEST_TERMS = 5  # with fewer, a value can equal their sum by chance


def check_rows(frame: pd.DataFrame) -> None:
    """`frame` holds text, under the row numbers that the user sees."""
    if len(frame) < 3 or frame.shape[1] < 2:
        return
    for number, cells in frame[frame.iloc[:, 0] == frame.columns[0]].iterrows():
        if list(cells) == list(frame.columns):
            raise DrcateError(f"Row {number} repeats the column names. Delete that row.")
    if unit := _unit(frame.head(SAMPLED_ROWS)):
        raise DrcateError(
            f"Row {frame.index[0]} seems to hold units or descriptions, such as '{unit[:40]}', and no data. "
            "Delete that row."
        )
    for position in (*range(max(len(frame) - LAST_ROWS, 1), len(frame)), 0):
        if _holds_totals(frame, position):
            raise DrcateError(f"Row {frame.index[position]} seems to hold totals, and no data. Delete that row.")


def _unit(top: pd.DataFrame) -> str | None:
    """A word at the top of a column of numbers, in a row without any number."""
    first = cell_text.present_numbers(cell_text.tidy(top.iloc[0].reset_index(drop=True)))
    if first.str.fullmatch(cell_text.LOOKS_NUMERIC).any():
        return None
    for k, word in first.items():
        below = cell_text.present_numbers(cell_text.tidy(top.iloc[1:, k]))
        if below.nunique() > 2 and below.str.fullmatch(cell_text.LOOKS_NUMERIC).all() and not word[0].isdigit():
            return word
    return None


def _holds_totals(frame: pd.DataFrame, position: int) -> bool:
    row = cell_text.tidy(frame.iloc[position].reset_index(drop=True))
    filled = row.dropna()
    numeric = filled.index[filled.str.fullmatch(cell_text.LOOKS_NUMERIC)]
    others = frame.iloc[:position] if position else frame.iloc[1:]
    sums = (_is_sum(others.iloc[:, k], row[k]) for k in numeric)
    if numeric.empty or not re.fullmatch(STARTS_TOTALS, filled.iloc[0]):
        return len(numeric) > 1 and all(sums)
    # Total can also be a label, as of a knee replacement, so the word alone is not enough.
    above = cell_text.tidy(others.iloc[:, filled.index[0]]).dropna()
    is_among_keys = len(above) >= FEWEST_TERMS and (above.is_unique or cell_text.is_numeric(above))
    return (is_among_keys and bool(re.fullmatch(TOTALS, filled.iloc[0]))) or any(sums)


def _is_sum(cells: pd.Series, total: str) -> bool:
    text = bare_numbers(cell_text.present_numbers(cell_text.tidy(pd.concat([cells, pd.Series([total])]))))
    mark = cell_text.evident_mark(text) or "."
    fitting = cell_text.fits(text, mark)
    if not fitting.iloc[-1]:
        return False
    *terms, last = cell_text.to_numbers(text[fitting], mark)
    return sum(map(bool, terms)) >= FEWEST_TERMS and last != 0 and math.isclose(sum(terms), last, rel_tol=1e-4)
