"""A config's tables: their layout from the summary, and their files."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.config.exhibits import factors_of
from drcate.study.config.schema import ResultTable
from drcate.study.config.sweeps import in_words
from drcate.study.grid.study import Study
from drcate.study.reports.exhibit_rows import Excerpt, as_sentence, select, summary_for
from drcate.study.reports.latex import Heading, Typeset, table_for_a_paper

USUAL_DIGITS = 3
NO_LEVEL = "\N{EN DASH}"  # of a factor that a scenario lacks
NAMES = {"scenario": "Scenario", "method": "Method", "measure": "Measure"}  # the factors whose levels are names
ABOUT_MCSE = {
    "brackets": "Monte Carlo SEs are in brackets.",
    "last_digit": "Monte Carlo SEs are in brackets, in units of the last digit.",
    "none": "",
}


class Number(NamedTuple):
    value: float
    mcse: float
    digits: int
    failures: int


class Layout(NamedTuple):
    """The numbers of a table, by the printed levels of the row's factors and of the column's."""

    row_factors: list[str]
    rows: list[tuple[str, ...]]
    columns: list[tuple[str, ...]]
    numbers: dict[tuple[tuple[str, ...], tuple[str, ...]], Number]
    constants: list[str]  # in words, the factors that have one level and so no place


def write_table(study: Study, name: str) -> None:
    write_from_summary(study, name, summary_for(study, study.tables[name]), study.results / "tables")


def write_from_summary(study: Study, name: str, summary: pd.DataFrame, folder: Path) -> None:
    table = study.tables[name]
    layout = lay_out(study, table, summary)
    write_text(folder / f"{name}.tex", table_for_a_paper(name, typeset(table, layout)))
    write_csv(folder / f"{name}.csv", _as_numbers(table, layout), digits=15)


def lay_out(study: Study, table: ResultTable, summary: pd.DataFrame) -> Layout:
    excerpt, factors = select(study, table, summary), factors_of(table, study.config)
    entries = list(_entries(study, table, excerpt))
    levels = {factor: list(dict.fromkeys(own.get(factor, "") for own, _ in entries)) for factor in factors}
    levels |= {"method": list(table.methods or ()), "measure": excerpt.measures}
    entries = [entry for entry in entries if not math.isnan(entry[1].value)] or entries
    down, across = ([factor for factor in chosen or () if factor in factors] for chosen in (table.rows, table.columns))
    across = across or [next((factor for factor in reversed(factors) if factor not in down), None) or down.pop()]
    others = [factor for factor in factors if factor not in down + across]
    varies = {factor: len({own.get(factor) for own, _ in entries}) > 1 for factor in others}
    down += [factor for factor in others if varies[factor] or (factor == "method" and not table.rows)]

    def title(factor: str) -> str:
        return table.labels.get(factor, NAMES.get(factor, factor))

    def printed(factor: str, level: str, with_title: bool) -> str:
        if factor in NAMES:
            return excerpt.labels.get(level, level)
        return f"{title(factor)} = {level}" if with_title and level else level or NO_LEVEL

    def places(chosen: list[str], with_titles: bool) -> dict[tuple[str, ...], tuple[str, ...]]:
        found = {tuple(own.get(factor, "") for factor in chosen) for own, _ in entries}
        ordered = sorted(found, key=lambda place: [levels[f].index(x) for f, x in zip(chosen, place, strict=True)])
        return {
            place: tuple(printed(*pair, with_titles) for pair in zip(chosen, place, strict=True)) for place in ordered
        }

    rows, columns = places(down, False), places(across, True)
    if len({*rows.values()}) < len(rows) or len({*columns.values()}) < len(columns):  # two scenarios share a title
        return lay_out(study, table.model_copy(update={"labels": {name: name for name in table.scenarios}}), summary)
    numbers = {
        (rows[tuple(own.get(f, "") for f in down)], columns[tuple(own.get(f, "") for f in across)]): number
        for own, number in entries
    }
    constants = [printed(factor, entries[0][0].get(factor, ""), True) for factor in others if factor not in down]
    return Layout(list(map(title, down)), [*rows.values()], [*columns.values()], numbers, constants)


def typeset(table: ResultTable, layout: Layout) -> Typeset:
    heading = [
        [Heading(levels[-1], len(list(run))) for levels, run in itertools.groupby(own[:k] for own in layout.columns)]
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
    """A level such as -0.5 would otherwise be taken for a formula, and quoted."""
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if (numbers.notna() | column.isna() | (column == NO_LEVEL)).all() else column
