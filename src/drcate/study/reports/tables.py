"""Tables: a config's, laid out from the summary as LaTeX and CSV, and the whole summary as a LaTeX document."""

import itertools
import math
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.config.schema import ResultTable
from drcate.study.config.sweeps import in_words
from drcate.study.grid.study import Study
from drcate.study.reports.excerpts import Excerpt, as_sentence, select, shows_ses, summary_for

USUAL_DIGITS = 3
NO_LEVEL = "\N{EN DASH}"  # of a factor that a scenario lacks
NAMES = {"scenario": "Scenario", "method": "Method", "measure": "Measure"}  # the factors whose levels are names
ABOUT_MCSE = {
    "brackets": "Monte Carlo SEs are in brackets.",
    "last_digit": "Monte Carlo SEs are in brackets, in units of the last digit.",
    "none": "",
}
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


class Number(NamedTuple):
    value: float
    mcse: float
    digits: int
    failures: int


class Layout(NamedTuple):
    """A layout has the numbers of a table, by the printed levels of the row's factors and of the column's."""

    row_factors: list[str]
    rows: list[tuple[str, ...]]
    columns: list[tuple[str, ...]]
    numbers: dict[tuple[tuple[str, ...], tuple[str, ...]], Number]
    constants: list[str]  # in words, the factors that have one level and so no place


class Heading(NamedTuple):
    text: str
    span: int


class Typeset(NamedTuple):
    """This is a table as text. Its first columns name the rows, and `heading` has a line for each other factor."""

    caption: str
    row_factors: list[str]
    heading: list[list[Heading]]
    rows: list[list[str]]


def write_table(study: Study, name: str) -> None:
    write_from_summary(study, name, summary_for(study, study.tables[name]), study.results / "tables")


def write_from_summary(study: Study, name: str, summary: pd.DataFrame, folder: Path) -> None:
    table = study.tables[name]
    layout = lay_out(study, table, summary)
    write_text(folder / f"{name}.tex", table_for_a_paper(name, typeset(table, layout)))
    write_csv(folder / f"{name}.csv", _as_numbers(table, layout), digits=15)


def lay_out(study: Study, table: ResultTable, summary: pd.DataFrame) -> Layout:
    excerpt, factors = select(study, table, summary), study.config.factors_of(table)
    entries = list(_entries(study, table, excerpt))
    levels = {factor: list(dict.fromkeys(where.get(factor, "") for where, _ in entries)) for factor in factors}
    levels |= {"method": list(table.methods or ()), "measure": excerpt.measures}
    entries = [entry for entry in entries if not math.isnan(entry[1].value)] or entries
    down, across = ([factor for factor in chosen or () if factor in factors] for chosen in (table.rows, table.columns))
    across = across or [next((factor for factor in reversed(factors) if factor not in down), None) or down.pop()]
    others = [factor for factor in factors if factor not in down + across]
    varies = {factor: len({where.get(factor) for where, _ in entries}) > 1 for factor in others}
    down += [factor for factor in others if varies[factor] or (factor == "method" and not table.rows)]

    def title(factor: str) -> str:
        return table.labels.get(factor, NAMES.get(factor, factor))

    def printed(factor: str, level: str, with_title: bool) -> str:
        if factor in NAMES:
            return excerpt.labels.get(level, level)
        return f"{title(factor)} = {level}" if with_title and level else level or NO_LEVEL

    def place_of(where: dict[str, Any], chosen: list[str]) -> tuple[str, ...]:
        return tuple(where.get(factor, "") for factor in chosen)

    def places(chosen: list[str], with_titles: bool) -> dict[tuple[str, ...], tuple[str, ...]]:
        found = {place_of(where, chosen) for where, _ in entries}
        ordered = sorted(found, key=lambda place: [levels[f].index(x) for f, x in zip(chosen, place, strict=True)])
        return {place: tuple(map(printed, chosen, place, itertools.repeat(with_titles))) for place in ordered}

    rows, columns = places(down, False), places(across, True)
    if len({*rows.values()}) < len(rows) or len({*columns.values()}) < len(columns):  # two scenarios share a title
        return lay_out(study, table.model_copy(update={"labels": {name: name for name in table.scenarios}}), summary)
    numbers = {(rows[place_of(where, down)], columns[place_of(where, across)]): number for where, number in entries}
    constants = [printed(factor, entries[0][0].get(factor, ""), True) for factor in others if factor not in down]
    return Layout(list(map(title, down)), [*rows.values()], [*columns.values()], numbers, constants)


def typeset(table: ResultTable, layout: Layout) -> Typeset:
    heading = [
        [Heading(levels[-1], len(list(run))) for levels, run in itertools.groupby(col[:k] for col in layout.columns)]
        for k in range(1, len(layout.columns[0]) + 1)
    ]
    rows = [
        [level if before[: k + 1] != row[: k + 1] else "" for k, level in enumerate(row)]
        + [_in_print(layout.numbers.get((row, column)), table.mcse) for column in layout.columns]
        for before, row in itertools.pairwise([(), *layout.rows])
    ]
    observed = "The estimates are scored at each data set's own rows." * (table.locations == "observed")
    caption = [as_sentence(table.caption or ", ".join(layout.constants)), observed]
    if any(math.isfinite(number.value + number.mcse) for number in layout.numbers.values()):
        caption.append(ABOUT_MCSE[table.mcse])
    if any(number.failures for number in layout.numbers.values()):
        caption.append("\N{DAGGER} Some fits failed, and are left out.")
    return Typeset(" ".join(filter(None, caption)), layout.row_factors, heading, rows)


def _entries(study: Study, table: ResultTable, excerpt: Excerpt) -> Iterator[tuple[dict[str, Any], Number]]:
    """Yields the levels of each number's factors, in the config's order."""
    rows = {(row["scenario"], row["n"], row["method"]): row for row in excerpt.rows.to_dict("records")}
    for cell in study.cells_in(table):
        where = {key: in_words(value) for key, value in cell.swept.items()} | {"scenario": cell.entry, "n": str(cell.n)}
        for (method, _), measure in itertools.product(cell.wanted, excerpt.measures):
            row = rows[cell.scenario, cell.n, method.name]
            digits = table.digits.get(measure, USUAL_DIGITS) if isinstance(table.digits, dict) else table.digits
            number = Number(row[measure], row[f"{measure}_mcse"], digits, row["failures"])
            yield where | {"method": method.name, "measure": measure}, number


def _in_print(number: Number | None, mcse_style: str) -> str:
    if number is None:
        return ""
    value, mcse, digits, failures = number
    text = "" if math.isnan(value) else f"{value:z.{digits}f}".replace("inf", "\N{INFINITY}")
    if math.isfinite(value + mcse) and mcse_style != "none":
        text += f" ({mcse:.{digits}f})" if mcse_style == "brackets" else f" ({mcse * 10**digits:.0f})"
    return text.replace("-", "\N{MINUS SIGN}") + "\N{DAGGER}" * bool(failures)


def _as_numbers(table: ResultTable, layout: Layout) -> pd.DataFrame:
    """Returns the table for a spreadsheet, in which an SE and a count of failures have columns of their own."""
    names, columns = list(layout.row_factors), [list(levels) for levels in zip(*layout.rows, strict=True)]
    for column in layout.columns:
        numbers = [layout.numbers.get((row, column), Number(math.nan, math.nan, 0, 0)) for row in layout.rows]
        parts = {"": [round(number.value, number.digits) + 0.0 for number in numbers]}
        if table.mcse != "none" and not all(math.isnan(number.mcse) for number in numbers):
            parts[" (SE)"] = [round(number.mcse, number.digits) for number in numbers]
        if any(number.failures for number in numbers):
            parts[" (failed fits)"] = [number.failures for number in numbers]
        names += [", ".join(level for level in column if level != NO_LEVEL) + suffix for suffix in parts]
        columns += parts.values()
    frame = pd.DataFrame(dict(enumerate(columns)))
    return frame.apply(_numeric_if_all_are).set_axis(names, axis="columns")


def _numeric_if_all_are(column: pd.Series) -> pd.Series:
    """Returns the column as numbers if it can. A level such as -0.5 would otherwise be quoted, as a formula is."""
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if (numbers.notna() | column.isna() | (column == NO_LEVEL)).all() else column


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
