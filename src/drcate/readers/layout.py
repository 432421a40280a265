"""Finds the table in rows of text cells, as they come from a delimited file or a sheet."""

import itertools
import re
from collections.abc import Iterable, Iterator

import pandas as pd

from drcate.core.errors import DrcateError
from drcate.inputs.text.cell_text import LOOKS_NUMERIC, tidy_name
from drcate.readers.limits import check_shape
from drcate.readers.odd_rows import check_rows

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
    below = top[position + 1 :]
    has_row_names = _has_row_names(header, [cells for _, cells in below])
    names = [tidy_name(name) for name in (["", *header] if has_row_names else header)]
    frame = pd.concat(_chunks(itertools.chain(below, filled), len(names)))
    if has_row_names and not frame[0].is_unique:
        raise _too_many_cells(below[0], len(header))
    if has_row_names:
        notes.append("Every row has one cell more than there are names, so the first was taken as R's row name.")
        frame = frame.drop(columns=0)
    frame = _named(frame, names, notes)
    check_rows(frame)
    return frame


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
                raise _too_many_cells((number, cells), width)
        padded = [cells[:width] + [""] * (width - len(cells)) for _, cells in chunk]
        yield pd.DataFrame(padded, index=[number for number, _ in chunk], dtype="string")
    if not count:
        raise DrcateError("It has column names but no rows. Check that the export finished.")


def _named(frame: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    unused = [k for k, name in enumerate(names) if k in frame and not name and (frame[k].str.strip() == "").all()]
    if not names[0] and 0 in frame and 0 not in unused and frame[0].is_unique:
        notes.append("The first column has no name and no repeated value, so it was taken as row labels.")
        unused.append(0)
    return frame.drop(columns=unused).rename(columns=lambda k: names[k] or f"column {k + 1}")
