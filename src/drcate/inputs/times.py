"""Dates, times of day and durations in a frame, and the days that they count."""

import numpy as np
import pandas as pd

from drcate.core.arrays import PerRow
from drcate.inputs.text import date_text
from drcate.inputs.text.cell_text import tidy

DAY = np.timedelta64(1, "D")
EPOCH = np.datetime64("1970-01-01")


def is_date(column: pd.Series) -> bool:
    return column.dtype.kind == "M"


def is_time(column: pd.Series) -> bool:
    return column.dtype.kind in "mM"


def with_times(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{name: as_times(frame[name]) for name, dtype in frame.dtypes.items() if dtype.kind in "OM"})


def as_times(column: pd.Series, first_year: int | None = None) -> pd.Series:
    """Returns dates or times in any form as datetime64 in UTC or as timedelta64, and anything else as it is."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None)
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    text = column.astype(str).where(column.notna())  # date and time objects print in a form that is read too
    if not date_text.holds_times(tidy(text.drop_duplicates())):
        return column
    times = date_text.to_times(tidy(text).reset_index(drop=True), None, [], first_year)
    return times.set_axis(column.index)


def days(column: pd.Series) -> PerRow:
    values = as_times(column).to_numpy()
    return (values - EPOCH if is_date(column) else values) / DAY


def from_days(counts: PerRow) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(EPOCH + np.round(counts * 86_400e6).astype("m8[us]"))
