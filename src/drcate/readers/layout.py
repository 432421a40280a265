"""Finds the table in rows of text cells, as they come from a delimited file or a sheet."""

import itertools
import re
from collections.abc import Iterable, Iterator

import pandas as pd

from drcate.core.errors import DrcateError
from drcate.readers.cell_text import LOOKS_NUMERIC, tidy_name
from drcate.readers.limits import check_shape

Row = tuple[int, list[str]]  # the number that the user sees, and the cells

SEARCHED_ROWS = 60
CHUNK_ROWS = 10_000


def frame_from_rows(rows: Iterable[Row], notes: list[str]) -> pd.DataFrame:
    filled = (row for row in rows if any(cell.strip() for cell in row[1]))
    top = list(itertools.islice(filled, SEARCHED_ROWS))
    if not top:
        raise DrcateError("It is empty. It needs a row of column names, then one row per unit.")
    position = _header_position([cells for _, cells in top])
    number, header = top[position]
    if _is_data(header):
        raise DrcateError(f"Row {number} holds numbers where the column names should be. Add a row of names.")
    if position:
        notes.append(f"The column names are on row {number}; what stands above them was taken as a title.")
    check_shape(0, len(header))
    frame = pd.concat(_chunks(itertools.chain(top[position + 1 :], filled), len(header)))
    return _named(frame, [tidy_name(name) for name in header], notes)


def _header_position(rows: list[list[str]]) -> int:
    """The first row that is as wide as the table. The first column may lack a name."""
    widths = [sum(bool(cell.strip()) for cell in cells[1:]) for cells in rows]
    usual = sorted(widths[len(widths) // 2 :])[len(widths) // 4]
    first = next(k for k, width in enumerate(widths) if width >= usual)
    has_gaps = first > 0 and 2 * widths[first - 1] >= usual and not _has_number(rows[first - 1])
    return first - 1 if has_gaps and _has_number(rows[first]) else first


def _has_number(cells: list[str]) -> bool:
    return any(re.fullmatch(LOOKS_NUMERIC, cell) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if re.fullmatch(LOOKS_NUMERIC, cell)]
    return len(numbers) == len(cells) or (2 * len(numbers) >= len(cells) and not all(map(str.isdigit, numbers)))


def _chunks(rows: Iterator[Row], width: int) -> Iterator[pd.DataFrame]:
    count = 0
    while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
        count += len(chunk)
        check_shape(count, width)
        for number, cells in chunk:
            if any(cell.strip() for cell in cells[width:]):
                raise DrcateError(
                    f"Row {number} has {len(cells)} cells, but there are {width} column names. Name every "
                    "column, and put quotes around any cell that holds the separator."
                )
        padded = [cells[:width] + [""] * (width - len(cells)) for _, cells in chunk]
        yield pd.DataFrame(padded, index=[number for number, _ in chunk], dtype="string")
    if not count:
        raise DrcateError("It has column names but no rows. Check that the export finished.")


def _named(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    unused = [k for k, name in enumerate(names) if not name and (frame[k].str.strip() == "").all()]
    if not names[0] and 0 not in unused and frame[0].is_unique:
        notes.append("The first column has no name and no repeated value, so it was taken as row labels.")
        unused.append(0)
    return frame.drop(columns=unused).rename(columns=lambda k: names[k] or f"column {k + 1}")
