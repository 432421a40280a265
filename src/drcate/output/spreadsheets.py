"""CSV files that a spreadsheet can open without running anything."""

import math
from pathlib import Path

import pandas as pd

from drcate.output.files import write_text

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: Path, frame: pd.DataFrame, digits: int = 6, private: bool = False) -> None:
    safe, number = frame.rename(columns=_as_text), f"%.{digits}g"
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(k, safe.iloc[:, k].astype(object).map(_as_text))
        elif dtype == "float64":  # several times quicker than float_format
            texts = ["" if math.isnan(value) else number % value for value in safe.iloc[:, k].tolist()]
            safe.isetitem(k, pd.Series(texts, safe.index, object))
    write_text(path, safe.to_csv(index=False, float_format=number, lineterminator="\n"), private)


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value
