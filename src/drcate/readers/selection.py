"""Picks an analysis's columns and rows from a table."""

import csv
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.inputs.frames import check_complete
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
) -> Selection:
    """The lists of names are comma-separated, as on the command line."""
    y, t = table.find(outcome), table.find(treatment)
    x, v, left_out, labelled = (_names(table, text) for text in (covariates, modifiers, exclude, categorical))
    if y == t:
        raise DrcateError(f"{y} cannot be both the outcome and the treatment. Name two columns.")
    for name in {y, t}.intersection(x + v):
        raise DrcateError(f"{name} is the outcome or the treatment. Leave it out of the covariates and modifiers.")
    x = [name for name in x or table.names if name not in (y, t, *left_out)]

    used = dict.fromkeys([y, t, *x, *v])
    frame = pd.DataFrame({name: table.labels(name) if name in labelled else table.column(name) for name in used})
    complete = frame.notna().all(axis=1).to_numpy()
    if not drop_missing:
        check_complete(frame, "Fill them in, leave those columns out with --exclude, or give --drop-missing.")
    elif not complete.any():
        check_complete(frame, "That is every row. Leave the emptiest columns out with --exclude.")
    elif dropped := np.count_nonzero(~complete):
        table.notes.append(f"Dropped {dropped} of {len(frame)} rows, which had missing values.")
    frame = frame[complete]
    return Selection(frame[y], frame[t], frame[x], frame[v] if v else None, np.flatnonzero(complete) + 1)


def _names(table: Table, text: str | None) -> list[str]:
    parts = [text] if text in table.names else next(csv.reader([" ".join((text or "").split())], skipinitialspace=True))
    return list(dict.fromkeys(table.find(str(part)) for part in parts if part))
