"""Tables in LaTeX: the whole summary as a document, and a config's table as a float for a paper."""

import itertools
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from drcate.study.reports.digests import shows_ses

SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "\N{EN DASH}": "--",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{INFINITY}": r"$\infty$",
    "\N{DAGGER}": r"$^\dagger$",
    "\N{SUPERSCRIPT TWO}": "$^2$",
    "\N{GREEK SMALL LETTER LAMDA}": r"$\lambda$",
    "\N{GREEK SMALL LETTER OMICRON}": "$o$",
    "\N{GREEK CAPITAL LETTER DELTA}": r"$\Delta$",
}
PLACES = {"random": "at random locations", "observed": "at observed locations", "average": "of the average effect"}
ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v", "\u0327": "c"}
ROWS_ON_A_PAGE = 40
LETTERS_ACROSS = {60: r"\small", 75: r"\footnotesize", 88: r"\scriptsize"}  # a wider table takes this size


class Heading(NamedTuple):
    text: str
    span: int


class Typeset(NamedTuple):
    """A table as text. Its first columns name the rows, and `heading` has a line for each factor of the others."""

    caption: str
    row_factors: list[str]
    heading: list[list[Heading]]
    rows: list[list[str]]


def summary_document(blocks: dict[tuple[str, str], pd.DataFrame]) -> str:
    """Returns a long table for each kind of location. `blocks` has the rows of each scenario at each kind."""
    lines = [r"\documentclass{article}", r"\usepackage[margin=15mm]{geometry}", r"\usepackage{booktabs,longtable}"]
    lines += [r"\begin{document}", r"\footnotesize"]
    for locations in dict.fromkeys(locations for _, locations in blocks):
        frames = {scenario: frame for (scenario, at), frame in blocks.items() if at == locations}
        columns = list(dict.fromkeys(column for frame in frames.values() for column in frame))
        about_ses = ", with Monte Carlo SEs in brackets" * any(map(shows_ses, frames.values()))
        lines += [
            r"\begin{longtable}{rp{38mm}" + "r" * (len(columns) - 2) + "}",
            rf"\caption{{Performance measures {PLACES[locations]}{about_ses}.}} \\",
            r"\toprule",
            _row(columns) + r" \midrule \endhead",
            r"\bottomrule \endfoot",
        ]
        for scenario, frame in frames.items():
            lines.append(rf"\addlinespace \multicolumn{{{len(columns)}}}{{l}}{{\textbf{{{escape(scenario)}}}}} \\*")
            lines += map(_row, frame.reindex(columns=columns, fill_value="").to_numpy().tolist())
        lines.append(r"\end{longtable}")
    return "\n".join([*lines, r"\end{document}", ""])


def table_for_a_paper(name: str, table: Typeset) -> str:
    r"""Returns text for `\input`. A table that is too long for one page is a longtable, and any other is a float."""
    stubs, caption = len(table.row_factors), rf"\caption{{{escape(table.caption)}}}\label{{tab:{name}}}"
    layout = "{" + "l" * stubs + "r" * (len(table.rows[0]) - stubs) + "}"
    head, body = [r"\toprule", *_heading(table), r"\midrule"], []
    for k, row in enumerate(table.rows):
        body += [r"\addlinespace"] * bool(k and stubs > 1 and row[0]) + [_row(row)]
    names = [*table.row_factors, *(text for text, _ in table.heading[-1])]
    letters = sum(2 + max(map(len, column)) for column in zip(names, *table.rows, strict=True))
    size = [size for most, size in LETTERS_ACROSS.items() if letters > most][-1:]
    size += [r"\setlength{\tabcolsep}{4pt}"] * len(size)
    if len(table.rows) > ROWS_ON_A_PAGE:
        start = [r"% It needs \usepackage{booktabs,longtable}.", "{", *size, rf"\begin{{longtable}}{layout}"]
        middle = [rf"{caption} \\", *head, r"\endfirsthead", *head, r"\endhead", r"\bottomrule \endfoot", *body]
        return "\n".join([*start, *middle, r"\end{longtable}", "}", ""])
    start = [r"% It needs \usepackage{booktabs}.", r"\begin{table}", r"\centering", caption, r"\smallskip", *size]
    middle = [rf"\begin{{tabular}}{layout}", *head, *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join([*start, *middle, r"\end{table}", ""])


def escape(text: str) -> str:
    """Returns ASCII that any engine can set. A character that the standard fonts lack shows as its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _heading(table: Typeset) -> Iterator[str]:
    *upper, lowest = table.heading
    stubs = len(table.row_factors)
    for line in upper:
        cells = [rf"\multicolumn{{{span}}}{{c}}{{{escape(text)}}}" for text, span in line]
        edges = itertools.pairwise(itertools.accumulate((span for _, span in line), initial=stubs))
        yield " & ".join([*[""] * stubs, *cells]) + r" \\"
        yield " ".join(rf"\cmidrule(lr){{{start + 1}-{end}}}" for start, end in edges)
    yield _row([*table.row_factors, *(text for text, _ in lowest)])


def _character(character: str) -> str:
    if character in SPECIAL or character.isascii():
        return SPECIAL.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[1:] in ACCENTS:
        return f"\\{ACCENTS[parts[1:]]}{{{parts[0]}}}"
    if "\N{GREEK SMALL LETTER ALPHA}" <= character <= "\N{GREEK SMALL LETTER OMEGA}":
        return f"$\\{unicodedata.name(character).split()[-1].lower()}$"
    return f"(U+{ord(character):04X})"


def _row(cells: Iterable[object]) -> str:
    return " & ".join(escape(str(cell)) for cell in cells) + r" \\"
