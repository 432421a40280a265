"""CSV and its relatives, as rows of text."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import chardet

from drcate.core.errors import DrcateError
from drcate.readers.layout import Row, is_number

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
SEPARATORS = "\t;|,"  # and spaces, which are common inside cells, if it is none of these
SNIFFED_LINES, SNIFFED_CHARACTERS = 50, 100_000
MARKUP = r'\s*(\{\s*["\\]|\[\s*[\[{]|<[?!]|<\w[^<>]*>\s*<\w)'  # JSON, RTF, XML or HTML
NOT_A_TABLE = (
    "It is not in a format that drcate reads. Save the table as CSV, Excel, ODS, Parquet or Feather, or as a file of "
    "Stata, SPSS, SAS or R."
)


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    raw = raw or b"\n"
    name = encoding or chardet.detect(raw, max_bytes=len(raw), include_encodings=ENCODINGS)["encoding"]
    try:
        text = raw.decode(name).lstrip("\ufeff").rstrip("\x1a\0") if name else "\0"
    except LookupError:
        raise DrcateError(f"There is no encoding '{encoding}'. Try utf-8, cp1252 or shift_jis.") from None
    except UnicodeError:
        raise DrcateError(f"It is not {encoding or 'UTF-8'} text. Save it as UTF-8, or give --encoding.") from None
    if "\0" in text or re.match(MARKUP, text):
        raise DrcateError(NOT_A_TABLE)
    if not encoding and not raw.isascii() and not str(name).lower().startswith("utf"):
        as_utf8 = raw.decode(errors="replace")
        if len(re.findall("[^\0-\x7f]", as_utf8)) > 2 * as_utf8.count("\ufffd"):  # one label would become two
            line = as_utf8.partition("\ufffd")[0].count("\n") + 1
            raise DrcateError(f"It is UTF-8, except on line {line}. Correct that line, or give --encoding.")
        notes.append("The file is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.")
    return text


def split(text: str) -> tuple[str, Iterator[Row]]:
    """Returns the separator and the rows."""
    from clevercsv import Detector  # it is slow to import

    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's hint
        return declared[1], _rows(text[declared.end() :], declared[1])
    start = "".join(itertools.islice(io.StringIO(text[:SNIFFED_CHARACTERS], newline=None), SNIFFED_LINES))
    dialect = Detector().detect(re.sub('"[^"]*"', "text", start), delimiters=SEPARATORS)
    header, separator = start.partition("\n")[0].strip(), (dialect and dialect.delimiter) or ""
    if " " in header and (not separator or (separator not in header and _is_even_between_spaces(start))):
        return " ", _without_gaps(_rows(text, " "))
    return separator or ",", _rows(text, separator or ",")


def _is_even_between_spaces(start: str) -> bool:
    """Returns whether the first line has as many words as the others, which a title seldom has."""
    widths = [len(words) for words in csv.reader(start.strip().split("\n"), delimiter=" ", skipinitialspace=True)]
    return min(widths) == max(widths) > 1


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines, number, start = io.StringIO(text, newline=None).readlines(), 0, 0
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                _check_quotes(lines[start : reader.line_num], separator)
            number, start = number + 1, reader.line_num
            yield number, cells
    except csv.Error:
        raise DrcateError(f"A quote near row {number + 1} is never closed. Close it, or remove it.") from None


def _check_quotes(lines: list[str], separator: str) -> None:
    """Raises an error if one row spans these lines because a stray quote has swallowed the rows below it."""
    list(
        csv.reader(
            (re.sub('" +(?=[\t;|,\n])', '"', line) for line in lines),
            delimiter=separator,
            skipinitialspace=True,
            strict=True,
        )
    )
    first, *others = ([is_number(cell.strip('"\n')) for cell in line.split(separator)] for line in lines)
    if any(first) and first in others:
        raise csv.Error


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
