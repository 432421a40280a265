"""CSV files that a spreadsheet can open without running anything."""

from pathlib import Path

import pandas as pd

from drcate.output.files import write_text

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: Path, frame: pd.DataFrame, digits: int = 6) -> None:
    text_columns = [k for k, dtype in enumerate(frame.dtypes) if not pd.api.types.is_numeric_dtype(dtype)]
    safe = frame.rename(columns=_as_text)
    for k in text_columns:
        safe.isetitem(k, safe.iloc[:, k].astype(object).map(_as_text))
    write_text(path, safe.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n"))


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value
