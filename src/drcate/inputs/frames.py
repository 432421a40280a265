"""Arrays, lists and pandas objects, all as frames and series with the same rows."""

from typing import Any

import numpy as np
import pandas as pd

from drcate.core.errors import DrcateError, listing


def has_names(table: Any) -> bool:
    return hasattr(table, "columns") or isinstance(table, dict) or isinstance(getattr(table, "name", None), str)


def as_frame(table: Any, argument: str) -> pd.DataFrame:
    """Columns without names are called x1, x2, ... or v1, v2, ..., after the argument."""
    if hasattr(table, "toarray"):
        raise DrcateError(f"{argument} is sparse. Pass {argument}.toarray().")
    try:
        if isinstance(table, pd.DataFrame | pd.Series | dict) and has_names(table):
            frame = pd.DataFrame(table).rename(columns=str)
        elif has_names(table):  # the frame of another library
            frame = pd.DataFrame({str(name): np.asarray(table[name]) for name in table.columns})
        else:
            frame = pd.DataFrame(table).rename(columns=lambda j: f"{argument.lower()}{j + 1}")
    except (ValueError, TypeError):
        raise DrcateError(f"{argument} must be a data frame or a dense array of rows by columns.") from None
    if repeated := list(frame.columns[frame.columns.duplicated()]):
        raise DrcateError(f"{argument} has more than one column called {listing(repeated)}. Rename them.")
    return frame.infer_objects()


def as_series(values: Any, argument: str) -> pd.Series:
    frame = as_frame(values, argument)
    if frame.shape[1] != 1:
        raise DrcateError(f"{argument} must be one column, but its shape is {frame.shape}.")
    return frame.iloc[:, 0] if has_names(values) else frame.iloc[:, 0].rename(argument)


def check_same_rows(**arguments: Any) -> None:
    lengths = {name: len(values) for name, values in arguments.items()}
    if len(set(lengths.values())) > 1:
        counts = listing(f"{name} has {length}" for name, length in lengths.items())
        raise DrcateError(f"The inputs must have the same rows, but {counts}.")


def check_same_index(**arguments: Any) -> None:
    """Rows are matched by position, which is wrong for pandas objects in different orders."""
    indexed = [
        (name, values.index) for name, values in arguments.items() if isinstance(values, pd.Series | pd.DataFrame)
    ]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise DrcateError(
                f"{indexed[0][0]} and {name} have different indexes, so their rows may not match. "
                "Put them in the same order, or pass arrays."
            )


def check_complete(frame: pd.DataFrame, remedy: str = "Drop those rows, or impute the values.") -> None:
    missing = frame.isna()
    if rows := missing.any(axis=1).sum():
        counts = dict.fromkeys(f"{name} ({count})" for name, count in missing.sum().items() if count)
        verb = "row has" if rows == 1 else "rows have"
        raise DrcateError(f"{rows} {verb} missing values, in {listing(counts, most=20)}. {remedy}")
