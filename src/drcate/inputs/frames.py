"""Arrays, lists and any library's frames, all as pandas frames and series with the same rows."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from drcate.core.errors import DrcateError, listing, suggestion


def has_names(table: Any) -> bool:
    names = getattr(getattr(table, "dtype", None), "names", None)  # of a structured array
    name = getattr(table, "name", None)
    # dir() fails on a series of intervals that has gaps.
    has_columns = not isinstance(table, pd.Series | pd.Index) and "columns" in dir(table)
    return has_columns or isinstance(table, dict) or bool(names) or (isinstance(name, str) and name != "")


def as_frame(table: Any, argument: str) -> pd.DataFrame:
    """Columns without names are called x1, x2, ... or v1, v2, ..., after the argument."""
    if hasattr(table, "toarray"):
        raise DrcateError(f"{argument} is sparse. Pass {argument}.toarray().")
    try:
        frame = _to_pandas(table)
    except (ValueError, TypeError):
        raise DrcateError(f"{argument} must be a data frame or a dense array of rows by columns.") from None
    names = (
        map(str, frame.columns) if has_names(table) else (f"{argument.lower()}{j + 1}" for j in range(frame.shape[1]))
    )
    frame = frame.set_axis(list(names), axis=1).infer_objects()
    if repeated := list(frame.columns[frame.columns.duplicated()]):
        raise DrcateError(f"{argument} has more than one column called {listing(repeated)}. Rename them.")
    for name, dtype in frame.dtypes.items():
        if not isinstance(dtype, np.dtype) or dtype.kind in "OSV":
            frame[name] = _plain(frame[name])
    return frame


def _to_pandas(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Index):
        return table.to_frame(index=False)
    if isinstance(table, pd.DataFrame | pd.Series | np.ndarray | dict | list | tuple):
        return pd.DataFrame(table)
    import narwhals  # only the frames of other libraries need it

    wrapped = narwhals.from_native(table, pass_through=True, allow_series=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    if hasattr(wrapped, "to_pandas"):
        return pd.DataFrame(wrapped.to_pandas())
    if hasattr(table, "columns"):
        return pd.DataFrame({name: np.asarray(table[name]) for name in table.columns})
    return pd.DataFrame(table)


def _plain(column: pd.Series) -> pd.Series:
    """Returns an Arrow, sparse or decimal column in one of pandas' usual types."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pyarrow.array(column).to_pandas().set_axis(column.index).rename(column.name)
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if column.dtype.kind in "SV" or column.dtype == object:
        kinds = set(map(type, column.dropna()))
        for kind in kinds:
            if issubclass(kind, bytes | bytearray | list | dict | set | np.ndarray):
                raise DrcateError(
                    f"{column.name} holds {kind.__name__} values, not numbers, labels or dates. "
                    "Convert it, or leave it out (--exclude)."
                )
        if kinds == {Decimal}:
            return column.astype(float)
    return column


def as_series(values: Any, argument: str) -> pd.Series:
    frame = as_frame(values, argument)
    if frame.shape[1] != 1:
        raise DrcateError(f"{argument} must be one column, but its shape is {frame.shape}.")
    return frame.iloc[:, 0] if has_names(values) else frame.iloc[:, 0].rename(argument)


def named_columns(given: Any, frame: pd.DataFrame) -> list[str] | None:
    """Returns the columns of `frame` that `given` names, or None if it holds values of its own."""
    names = [given] if isinstance(given, str) else given
    if not (isinstance(names, list | tuple | pd.Index | np.ndarray) and all(isinstance(name, str) for name in names)):
        return None
    if len(names) == len(frame) and not (set(names) <= set(frame.columns) and len(set(names)) == len(names)):
        return None  # a label for each row
    for name in names:
        if name not in frame:
            raise DrcateError(f"V names '{name}', which is not a column of X. {suggestion(name, frame.columns)}")
    return list(dict.fromkeys(names))


def check_same_rows(**arguments: Any) -> None:
    lengths = {name: len(values) for name, values in arguments.items()}
    if len(set(lengths.values())) > 1:
        counts = listing(f"{name} has {length}" for name, length in lengths.items())
        raise DrcateError(f"The inputs must have the same rows, but {counts}.")


def check_same_index(**arguments: Any) -> None:
    """Rows are matched by position, which is wrong for pandas objects in different orders."""
    for name, table in list(arguments.items()):
        if isinstance(table, dict):
            arguments |= {f"{name}[{key!r}]": column for key, column in table.items()}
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
