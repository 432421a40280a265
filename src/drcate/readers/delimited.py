"""CSV and its relatives: finds the encoding and the separator."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from drcate.core.errors import DrcateError
from drcate.readers.layout import Row
from drcate.readers.signatures import SAVE_AS

# In order of preference: a file that splits evenly on tabs and on commas has commas inside its cells.
SEPARATORS = "\t;|,"
SNIFFED_LINES = 200
SNIFFED_CHARACTERS = 2_000_000
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CONTROL_BYTES = rb"[\0-\x08\x10-\x19\x1c-\x1f]"
NOT_TEXT = f"It is not a text file, nor in another format that drcate knows. {SAVE_AS}"


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    start = raw[:1000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if not marked and abs(even - odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    stated = encoding or marked
    if not stated and len(re.findall(CONTROL_BYTES, start.rstrip(b"\0"))) > len(start) / 50:
        raise DrcateError(NOT_TEXT)
    try:
        text = raw.decode(stated or "utf-8")
    except LookupError:
        raise DrcateError(f"There is no encoding '{encoding}'. Try utf-8, cp1252 or shift_jis.") from None
    except UnicodeError as error:
        if not stated and b"\0" in raw.rstrip(b"\0"):
            raise DrcateError(NOT_TEXT) from None
        if not stated and isinstance(error, UnicodeDecodeError) and _is_mostly_utf8(raw):
            line = raw.count(b"\n", 0, error.start) + 1
            raise DrcateError(f"It is UTF-8, except on line {line}. Correct that line, or give --encoding.") from None
        text = raw.decode("cp1252", errors="replace")
        if stated or "\ufffd" in text:
            raise DrcateError(f"It is not {stated or 'UTF-8'} text. Save it as UTF-8, or give --encoding.") from None
        notes.append("The file is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise DrcateError(NOT_TEXT)
    return text


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd")


def split(text: str) -> tuple[str, Iterator[Row]]:
    """The separator, and the rows."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's hint
        return declared[1], _rows(text[declared.end() :], declared[1])
    start = text[:SNIFFED_CHARACTERS]
    separator = max(SEPARATORS, key=lambda separator: _evenness(start, separator))
    # Spaces are common inside cells, so they count only when nothing else comes near.
    if " " in start.partition("\n")[0].strip() and _evenness(start, " ") > 2 * _evenness(start, separator):
        return " ", _without_gaps(_rows(text, " "))
    return separator, _rows(text, separator)


def _without_gaps(rows: Iterator[Row]) -> Iterator[Row]:
    """Between spaces an empty cell leaves no trace, and the cells after it would land in the wrong columns."""
    width = 0
    for number, cells in rows:
        while len(cells) > width and not cells[-1]:
            cells.pop()
        if any(cells) and len(cells) < width:
            raise DrcateError(
                f"Row {number} has {len(cells)} cells between spaces, but a row above has {width}. "
                "Write NA in the empty cells, or save it as CSV."
            )
        width = max(width, len(cells))
        yield number, cells


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _evenness(text: str, separator: str) -> int:
    """How many of the first lines split into the same number of cells."""
    try:
        widths = Counter(len(cells) for cells in itertools.islice(_reader(text, separator), SNIFFED_LINES))
    except csv.Error:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0)


def _rows(text: str, separator: str) -> Iterator[Row]:
    number = 0
    try:
        for number, cells in enumerate(_reader(text, separator), start=1):
            if any("\n" in cell and cell.count(separator) >= max(2, len(cells)) for cell in cells):
                raise csv.Error  # the cell has swallowed whole rows
            yield number, cells
    except csv.Error:
        raise DrcateError(f"A quote near row {number} is never closed. Close it, or remove it.") from None
