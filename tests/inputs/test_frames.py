"""Every container of the same values gives the same numbers."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from people import people

from drcate import DrcateError
from drcate.inputs.data import prepare

TABLE = people(60).assign(arm=lambda table: table["arm"] == "drug")
X = TABLE[["age", "income", "region"]]
PLAIN = prepare(TABLE["score"], TABLE["arm"], X, None, None)

FRAMES = {
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "polars enum": lambda frame: pl.from_pandas(frame).cast({"region": pl.Enum(["east", "north", "süd"])}),
    "Arrow table": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "Arrow types": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow dictionary": lambda frame: pa.table(frame.astype({"region": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "nullable types": lambda frame: frame.convert_dtypes(),
    "sparse types": lambda frame: frame.astype({"income": pd.SparseDtype(float, 0)}),
    "decimals": lambda frame: frame.assign(income=[Decimal(str(value)) for value in frame["income"]]),
    "records": lambda frame: frame.to_records(index=False),
    "dict": lambda frame: frame.to_dict("list"),
}
SERIES = {
    "polars": pl.from_pandas,
    "unnamed polars": lambda column: pl.Series(column.tolist()),
    "Arrow array": pa.array,
    "Arrow chunks": lambda column: pa.chunked_array([column[:9], column[9:]]),
    "index": pd.Index,
    "unnamed index": lambda column: pd.Index(column.tolist()),
    "extension array": lambda column: column.convert_dtypes().array,
    "Arrow types": lambda column: column.convert_dtypes(dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_any_frame(kind):
    data = prepare(TABLE["score"], TABLE["arm"], FRAMES[kind](X), ["region", "age"], None)
    np.testing.assert_array_equal(data.sample.x, PLAIN.sample.x)
    assert data.covariate_names == PLAIN.covariate_names
    np.testing.assert_array_equal(data.sample.v, PLAIN.sample.x[:, [2, 3, 0]])
    np.testing.assert_array_equal(data.encoder.encode_new(FRAMES[kind](X[:3])), data.sample.v[:3])


@pytest.mark.parametrize("kind", SERIES)
def test_any_series(kind):
    sample = prepare(SERIES[kind](TABLE["score"]), SERIES[kind](TABLE["arm"]), X, None, None).sample
    np.testing.assert_array_equal([sample.y, sample.t], [TABLE["score"], TABLE["arm"]])


@pytest.mark.parametrize("kind", ["polars", "Arrow table", "Arrow types", "nullable types"])
def test_a_null_is_never_taken_as_a_value(kind):
    with pytest.raises(DrcateError, match=r"1 row has missing values, in age \(1\), region \(1\)"):
        prepare(TABLE["score"], TABLE["arm"], FRAMES[kind](X.mask(np.outer(X.index == 3, [1, 0, 1]) > 0)), None, None)


def test_labels_for_each_row_are_not_taken_for_names():
    assert prepare(TABLE["score"], TABLE["arm"], X, list(X["region"]), None).encoder.names == ["v1[north]", "v1[süd]"]
    assert prepare(TABLE["score"], TABLE["arm"], X, "age", None).encoder.names == ["age"]


DAYS = 18_262 + 7 * X["age"].to_numpy()  # from 2020-01-01
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"))
SPANS = pd.to_timedelta(X["age"], unit="min")


@pytest.mark.parametrize(
    ("column", "days"),
    [
        (DATES, DAYS),
        (DATES.astype("M8[s]"), DAYS),
        (DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"), DAYS),
        (DATES.dt.to_period("D"), DAYS),
        (DATES.dt.date, DAYS),
        (DATES.astype(pd.ArrowDtype(pa.date32())), DAYS),
        (DATES.dt.strftime("%Y-%m-%d"), DAYS),
        (DATES.dt.strftime("%d/%m/%Y"), DAYS),
        (DATES.dt.strftime("%b %d, %Y"), DAYS),
        (SPANS, X["age"] / 1440),
        (pd.Series([datetime.time(*divmod(age, 60)) for age in X["age"]]), X["age"] / 1440),
    ],
    ids=lambda value: str(value[0])[:25],
)
def test_dates_and_times_count_days(column, days):
    data = prepare(TABLE["score"], TABLE["arm"], pd.DataFrame({"seen": column}), None, None)
    np.testing.assert_allclose(data.sample.x[:, 0], days, rtol=1e-12)
    np.testing.assert_array_equal(data.encoder.encode_new({"seen": list(column)}), data.sample.x)
    assert "counted in days" in data.notes[0] and data.warnings == []


def test_a_date_that_could_be_read_in_two_ways_is_asked_about():
    text = [f"{1 + k % 12}/{1 + k % 7}/2020" for k in range(60)]
    with pytest.raises(DrcateError, match=r"seen, row 7 .*'8/1/2020'.*day or the month first.*dayfirst"):
        prepare(TABLE["score"], TABLE["arm"], {"seen": text}, None, None)


def test_dates_and_numbers_are_not_mixed_up_at_new_points():
    encoder = prepare(TABLE["score"], TABLE["arm"], X.assign(seen=DATES), ["seen"], None).encoder
    assert encoder.encode_new({"seen": ["1970-01-11"]}) == [[10]]
    with pytest.raises(DrcateError, match="seen held dates or times at the fit"):
        encoder.encode_new({"seen": [2021]})


def test_bands_of_whole_numbers_may_have_gaps():
    bands = pd.cut(TABLE["age"], [30, 50, 99])
    data = prepare(TABLE["score"], TABLE["arm"], bands, None, None, keep_missing=True)
    assert data.covariate_names == ["age[(50, 99]]", "age (missing)"]
    assert data.sample.x[:, 1].tolist() == (TABLE["age"] <= 30).tolist()


def test_labels_that_differ_only_in_case_or_padding_raise_a_warning():
    respelt = X.assign(region=X["region"].mask((X["region"] == "east") & TABLE["arm"], "East "))
    (warning,) = prepare(TABLE["score"], TABLE["arm"], respelt, None, None).warnings
    assert "'East ', 'east'" in warning and not PLAIN.warnings
