"""Picks an analysis's columns and rows from a table."""

import csv
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.readers.labelled_roles import outcome_column, treatment_column
from drcate.readers.missing_rows import complete_rows
from drcate.readers.table import Table


class Selection(NamedTuple):
    y: pd.Series
    t: pd.Series
    X: pd.DataFrame
    V: pd.DataFrame | None
    positions: Array  # among the table's rows of data, from 1


def select(
    table: Table,
    outcome: str,
    treatment: str,
    covariates: str | None,
    modifiers: str | None,
    exclude: str | None,
    categorical: str | None,
    drop_missing: bool,
    numeric: str | None = None,
) -> Selection:
    """The lists of names are comma-separated, as on the command line."""
    y, t = table.find(outcome), table.find(treatment)
    x, v, left_out, labelled = (_names(table, text) for text in (covariates, modifiers, exclude, categorical))
    if y == t:
        raise DrcateError(f"{y} cannot be both the outcome and the treatment. Name two columns.")
    for name in {y, t}.intersection(x + v):
        raise DrcateError(f"{name} is the outcome or the treatment. Leave it out of the covariates and modifiers.")
    x = [name for name in x or table.names if name not in (y, t, *left_out)]

    as_numbers = _names(table, numeric)
    for name in set(labelled).intersection(as_numbers):
        raise DrcateError(f"{name} is named in both --categorical and --numeric. Take it out of one.")

    def read(name: str) -> pd.Series:
        if name in labelled:
            return table.labels(name)
        if name in as_numbers:
            return table.numbers(name)
        if name == y:
            return outcome_column(table, name)
        return treatment_column(table, name) if name == t else table.column(name)

    explaining = list(dict.fromkeys([*x, *v]))
    frame = pd.DataFrame({name: read(name) for name in (y, t, *explaining)})
    complete = complete_rows(table, frame, explaining, drop_missing)
    frame = frame[complete]
    return Selection(frame[y], frame[t], frame[x], frame[v] if v else None, np.flatnonzero(complete) + 1)


def split_list(text: str | None) -> list[str]:
    parts = next(csv.reader([" ".join((text or "").split())], skipinitialspace=True))
    return [part for part in parts if part]


def _names(table: Table, text: str | None) -> list[str]:
    parts = [text] if text and text in table.names else split_list(text)
    return list(dict.fromkeys(map(table.find, parts)))
