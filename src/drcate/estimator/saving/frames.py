"""The modifiers as the user gave them, to and from columns of plain values and arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.estimator.saving.schema import ColumnRecord, ModifiersRecord, require
from drcate.inputs.columns import label

ARRAY_KINDS = "biufmM"
PREFIX = "frame/"


def store_frame(frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Array]]:
    """Its part of the manifest, and its arrays."""
    arrays: dict[str, Array] = {}

    def named(values: Array) -> str:
        arrays[name := f"{PREFIX}{len(arrays)}"] = values
        return name

    def record(column: pd.Series | pd.Index) -> dict[str, Any]:
        name = column.name if isinstance(column.name, str | int) else None
        if isinstance(column.dtype, pd.CategoricalDtype):
            categorical = pd.Categorical(column)
            return {"name": name, "values": named(categorical.codes), "categories": record(categorical.categories)}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in ARRAY_KINDS:
            return {"name": name, "values": named(column.to_numpy())}
        if pd.api.types.is_numeric_dtype(column.dtype):
            return {"name": name, "values": named(column.to_numpy(float, na_value=np.nan))}
        return {"name": name, "values": list(map(_scalar, column))}

    index = [record(frame.index.get_level_values(k)) for k in range(frame.index.nlevels)]
    return {"index": index, "columns": [record(column) for _, column in frame.items()]}, arrays


def restore_frame(record: ModifiersRecord, arrays: Mapping[str, Array], rows: int) -> pd.DataFrame:
    unused = dict(arrays)

    def series(column: ColumnRecord) -> pd.Series:
        # Each array serves once, so that a small file cannot make a huge frame.
        values = unused.pop(column.values) if isinstance(column.values, str) else column.values
        if isinstance(values, np.ndarray):
            require(values.ndim == 1 and values.dtype.isnative, "a modifier is no plain column")
        if column.categories:
            values = pd.Categorical.from_codes(values, pd.Index(series(column.categories)))
        return pd.Series(values, name=column.name)

    index, columns = (list(map(series, part)) for part in (record.index, record.columns))
    require(all(len(column) == rows for column in index + columns), "a modifier has another number of rows")
    require(not unused, "it has an unknown array")
    return frame_of(index, columns)


def frame_of(index: list[pd.Series], columns: list[pd.Series]) -> pd.DataFrame:
    rows = pd.Index(index[0]) if len(index) == 1 else pd.MultiIndex.from_arrays(index)
    return pd.DataFrame({column.name: column.array for column in columns}, rows)


def _scalar(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, np.number | np.bool_):
        return value.item()
    return value if isinstance(value, bool | int | float | str) else label(value)
