"""Finds the table in rows of text: its names, and the rows that are not data, such as a title, units or totals."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import pandas as pd

from drcate.core.errors import DrcateError
from drcate.inputs.text import cell_text
from drcate.inputs.text.cell_text import LOOKS_NUMERIC, tidy, tidy_name
from drcate.readers.number_text import bare_numbers
from drcate.readers.refusals import check_shape

Row = tuple[int, list[str]]  # the number that the user sees, and the cells

SEARCHED_ROWS = 60
CHUNK_ROWS = 10_000
NO_SUBHEADING = ("", "Response", "Open-Ended Response")  # SurveyMonkey's
TOTALS = r"(?i)(grand |sub-?)?(totals?|summe|gesamt|mean|average|overall):?"
LAST_ROWS = 4  # footnotes may follow the totals
FEWEST_TERMS = 5  # with fewer, a value can equal their sum by chance


def frame_from_rows(rows: Iterable[Row], notes: list[str]) -> pd.DataFrame:
    """Returns the table as text, under the row numbers that the user sees."""
    filled = (row for row in rows if any(cell.strip().strip("-") for cell in row[1]))
    if not (top := list(itertools.islice(filled, SEARCHED_ROWS))):
        raise DrcateError("It is empty. It needs a row of column names, then one row per unit.")
    header, below = _names_and_data(top, notes)
    check_shape(0, len(header))
    has_row_names = _has_row_names(header, [cells for _, cells in below])
    names = [tidy_name(name) for name in [""] * has_row_names + header]
    frame = pd.concat(_chunks(itertools.chain(below, filled), len(names)))
    unused = [k for k, name in enumerate(names) if not name and (frame[k].str.strip() == "").all()]
    if not names[0] and 0 not in unused and frame[0].is_unique:
        notes.append("The first column has no name and no repeated value, so it was taken as row labels.")
        unused.append(0)
    elif has_row_names:
        raise _too_many_cells(below[0], len(header))
    frame = frame.drop(columns=unused).rename(columns=lambda k: names[k] or f"column {k + 1}")
    if len(frame) > 2 and frame.shape[1] > 1:
        _check_rows(frame)
    return frame


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(LOOKS_NUMERIC, cell))


def _names_and_data(top: list[Row], notes: list[str]) -> tuple[list[str], list[Row]]:
    rows = [cells for _, cells in top]
    for k, cells in enumerate(rows[1:], start=1):
        if k > 1 and cells[0].startswith('{"ImportId"'):
            notes.append(f"Rows {top[k - 1][0]} and {top[k][0]} are Qualtrics' descriptions, and were left out.")
            return rows[k - 2], top[k + 1 :]
    is_surveymonkey = len(rows) > 1 and rows[0][0] and not rows[1][0] and set(NO_SUBHEADING[1:]) & set(rows[1])
    k = 1 if is_surveymonkey else _header_position(rows)
    numbers = list(filter(is_number, rows[k]))
    if len(numbers) == len(rows[k]) or (2 * len(numbers) >= len(rows[k]) and not all(map(str.isdigit, numbers))):
        raise DrcateError(f"Row {top[k][0]} holds numbers where the column names should be. Add a row of names.")
    columns = list(itertools.zip_longest(*rows[k - 1 :], fillvalue="")) if k else []
    if is_surveymonkey or any(upper and not lower and any(data) for upper, lower, *data in columns[1:]):
        notes.append(f"The column names were taken from rows {top[k - 1][0]} and {top[k][0]} together.")
        return list(_joined_names(columns)), top[k + 1 :]
    if k:
        notes.append(f"The column names are on row {top[k][0]}; what stands above them was taken as a title.")
    return rows[k], top[k + 1 :]


def _header_position(rows: list[list[str]]) -> int:
    """Returns the place of the first row that is as wide as the table. The first column may lack a name."""
    widths = [sum(bool(cell.strip()) for cell in cells[1:]) for cells in rows]
    usual = sorted(widths[len(widths) // 2 :])[len(widths) // 4]
    first = next(k for k, width in enumerate(widths) if width >= usual)
    has_gaps = first > 0 and 2 * widths[first - 1] >= usual and not any(map(is_number, rows[first - 1]))
    return first - 1 if has_gaps and any(map(is_number, rows[first])) else first


def _joined_names(columns: list[tuple[str, ...]]) -> Iterator[str]:
    """A heading spans the empty cells to its right. It comes before a subheading only if that recurs."""
    heading, counts = "", Counter(column[1] for column in columns)
    for upper, lower, *_ in columns:
        heading = upper or heading
        yield upper if lower in NO_SUBHEADING else lower if counts[lower] == 1 else f"{heading}: {lower}"


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table gives them no name. A fraction is no row's name, so there the last name must be lacking."""
    if len(header) < 2 or any(len(cells) != len(header) + 1 for cells in rows):
        return False
    has_fractions = sum(bool(re.fullmatch(r"-?\d+[.,]\d+", cells[0])) for cells in rows) > len(rows) / 2
    return any(cells[-1].strip() for cells in rows) and not has_fractions


def _too_many_cells(row: Row, width: int) -> DrcateError:
    return DrcateError(
        f"Row {row[0]} has {len(row[1])} cells, but there are {width} column names. Name every "
        "column, and put quotes around any cell that holds the separator."
    )


def _chunks(rows: Iterator[Row], width: int) -> Iterator[pd.DataFrame]:
    count = 0
    while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
        check_shape(count := count + len(chunk), width)
        if too_wide := next((row for row in chunk if "".join(row[1][width:]).strip()), None):
            raise _too_many_cells(too_wide, width)
        padded = [cells[:width] + [""] * (width - len(cells)) for _, cells in chunk]
        yield pd.DataFrame(padded, index=[number for number, _ in chunk], dtype="string")
    if not count:
        raise DrcateError("It has column names but no rows. Check that the export finished.")


def _check_rows(frame: pd.DataFrame) -> None:
    for number, cells in frame[frame.iloc[:, 0] == frame.columns[0]].iterrows():
        if list(cells) == list(frame.columns):
            raise DrcateError(f"Row {number} repeats the column names. Delete that row.")
    if unit := _unit(frame.head(SEARCHED_ROWS)):
        raise DrcateError(
            f"Row {frame.index[0]} seems to hold units or descriptions, such as '{unit[:40]}', and no data. "
            "Delete that row, and any like it."
        )
    for position in (*range(max(len(frame) - LAST_ROWS, 1), len(frame)), 0):
        if _holds_totals(frame, position):
            raise DrcateError(f"Row {frame.index[position]} seems to hold totals, and no data. Delete that row.")


def _unit(top: pd.DataFrame) -> str | None:
    """Returns a word that heads a column of numbers, in the first of the rows that have no number."""
    start = next((k for k, (_, row) in enumerate(top.iterrows()) if any(is_number(cell.strip()) for cell in row)), 0)
    for k, word in cell_text.present_numbers(tidy(top.iloc[0].reset_index(drop=True))).items() if start else ():
        below = cell_text.present_numbers(tidy(top.iloc[start:, k]))
        if below.nunique() > 2 and below.str.fullmatch(LOOKS_NUMERIC).all() and not word[0].isdigit():
            return word
    return None


def _holds_totals(frame: pd.DataFrame, position: int) -> bool:
    filled = tidy(frame.iloc[position].reset_index(drop=True)).dropna()
    numeric = filled.index[filled.str.fullmatch(LOOKS_NUMERIC)]
    others = frame.iloc[:position] if position else frame.iloc[1:]
    sums = (_is_sum(others.iloc[:, k], filled[k]) for k in numeric)
    if numeric.empty or not re.fullmatch(rf"{TOTALS}( .*)?|(sum|all)\b.*", filled.iloc[0]):
        return len(numeric) > 1 and all(sums)
    # Total can also be a label, as of a knee replacement, so the word alone is not enough.
    above = tidy(others.iloc[:, filled.index[0]]).dropna()
    is_among_keys = len(above) >= FEWEST_TERMS and (above.is_unique or cell_text.is_numeric(above))
    return (is_among_keys and bool(re.fullmatch(TOTALS, filled.iloc[0]))) or any(sums)


def _is_sum(cells: pd.Series, total: str) -> bool:
    text = bare_numbers(cell_text.present_numbers(tidy(pd.concat([cells, pd.Series([total])]))))
    mark = cell_text.evident_mark(text) or "."
    if not (fitting := cell_text.fits(text, mark)).iloc[-1]:
        return False
    *terms, last = cell_text.to_numbers(text[fitting], mark)
    return sum(map(bool, terms)) >= FEWEST_TERMS and last != 0 and math.isclose(sum(terms), last, rel_tol=1e-4)
