"""A date or a time is the same moment in every format."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drcate.core.errors import DrcateError
from drcate.readers.formats import read_table
from drcate.readers.table import Table

EVE = pd.Timestamp("2020-12-31")
AFTERNOON = pd.Timedelta(hours=14, minutes=30)


def written(*cells, **options):
    return Table("file", pd.DataFrame({"a": cells}, index=range(2, len(cells) + 2), dtype="string"), **options)


SPELLINGS = {
    EVE: "2020-12-31|2020/12/31|31/12/2020|12/31/20|31.12.2020|31. 12. 2020|31-Dec-2020|31DEC2020|Dec 31, 2020"
    "|31st December 2020|Thursday, December 31, 2020|31-Dec-20|2020-W53-4|2020年12月31日",
    EVE + AFTERNOON: "2020-12-31 14:30|2020-12-31T14:30:00.000Z|2020-12-31T16:30:00+02:00|2020-12-31 09:30:00 -0500"
    "|12/31/2020 2:30 PM|31DEC2020:14:30:00|2020-12-31 15:30:00 CET|20201231T143000Z|2020/12/31 3:30:00 PM GMT+1",
    pd.Timestamp("2020-10-01"): "2020-10|10/2020|Oct 2020|Oct-20|2020m10|2020Q4|Q4 2020",
    AFTERNOON: "14:30|14:30:00|2:30 pm|0 days 14:30:00",
    -AFTERNOON: "-14:30|-1 days +09:30:00",
    pd.Timedelta(hours=36): "36:00:00|1 day, 12:00:00",
}


@pytest.mark.parametrize(("cell", "value"), [(cell, v) for v, cells in SPELLINGS.items() for cell in cells.split("|")])
def test_spellings(cell, value):
    column = written(cell, "NA").column("a")
    assert column.dtype.kind in "mM" and list(column) == [value, pd.NaT]


@pytest.mark.parametrize(
    ("first", "count", "step", "style"),
    [
        ("2019", 60, "17D", "%y-%m-%d"),
        ("2019", 60, "17D", "%y-%b-%d"),
        ("2005", 276, "MS", "%y/%m/%d"),
        ("1998", 26, "YS", "%y-%m-%d"),
    ],
)
def test_a_short_year_that_may_come_first_is_asked_about(first, count, step, style):
    days = pd.date_range(first, periods=count, freq=step)
    with pytest.raises(DrcateError, match=r"year first or last.*--date-order ymd"):
        written(*days.strftime(style)).column("a")
    assert list(written(*days.strftime(style), date_order="ymd").column("a")) == list(days)


@pytest.mark.parametrize("style", ["%d-%m-%y", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y"])
def test_ordinary_short_years_are_read_unasked(style):
    days = pd.date_range("2019-01-03", periods=60, freq="17D")
    assert list(written(*days.strftime(style)).column("a")) == list(days)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    days=st.lists(st.dates(datetime.date(1975, 1, 1), datetime.date(2020, 1, 1)), min_size=1, max_size=6),
    style=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%y-%m-%d", "%d%b%Y", "%B %d, %Y"]),
)
def test_a_date_is_read_rightly_or_asked_about(days, style):
    cells = [day.strftime(style) for day in days]
    try:
        column = written(*cells).column("a")
    except DrcateError as error:
        fits_year_first = "%y" in style and all(int(cell[3:5]) <= 12 and 1 <= int(cell[6:]) <= 31 for cell in cells)
        assert "--date-order" in str(error) and (fits_year_first or all(day.day <= 12 for day in days))
        column = written(*cells, date_order={"m": "mdy", "d": "dmy", "y": "ymd"}[style[1]]).column("a")
    assert list(column.dt.date) == days


def test_short_years_keep_their_order():
    assert list(written("13/1/29", "13/1/53", "13/1/77", "13/1/01").column("a").dt.year) == [1929, 1953, 1977, 2001]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2020", "01/02/2020"], "column a, row 3, '01/02/2020' could.*--date-order"),
        (["2020-01-05", "soon", "2020-01-06"], "row 3, 'soon' is not a date"),
        (["2020-01-05", "2020-02-30"], "row 3, '2020-02-30' is not a date"),
        (["13/01/2020", "14/01/2020", "01/15/2020"], "row 4, '01/15/2020' is not a date such as 31/12/2020"),
        (["14:30", "14:75"], "row 3, '14:75' is not a time"),
        (["31 Dezember 2020"], "row 2, '31 Dezember 2020' is not a date"),
    ],
)
def test_what_is_in_doubt_names_its_row(cells, message):
    with pytest.raises(DrcateError, match=message):
        written(*cells).column("a")


def test_labels_stay_labels():
    assert list(written("2020-12", "2021-01").labels("a")) == ["2020-12", "2021-01"]
    for cells in (["2011-12", "2012-13"], ["May", "June"], ["10-12", "13-15"]):
        assert list(written(*cells).column("a")) == cells


def test_cells_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["day", "moment", "clock", "stay"])
    book.active.append([EVE.date(), EVE + AFTERNOON, datetime.time(14, 30), datetime.timedelta(hours=36)])
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx")
    assert [table.column(name)[2] for name in table.names] == [EVE, EVE + AFTERNOON, AFTERNOON, pd.Timedelta(hours=36)]


@pytest.mark.parametrize("write", [pyarrow.parquet.write_table, pyarrow.feather.write_feather])
def test_types_of_arrow(tmp_path, write):
    columns = {
        "day": pa.array([EVE.date(), None]),
        "zoned": pa.array([EVE.tz_localize("UTC").tz_convert("Asia/Tokyo"), None]),
        "factor": pa.array(["2020-12-31", None]).dictionary_encode(),
        "clock": pa.array([datetime.time(14, 30), None], pa.time32("s")),
        "stay": pa.array([AFTERNOON, None]),
    }
    write(pa.table(columns), tmp_path / "file")
    table = read_table(tmp_path / "file")
    assert [list(table.column(name)) for name in columns] == [[EVE, pd.NaT]] * 3 + [[AFTERNOON, pd.NaT]] * 2


@pytest.mark.parametrize(
    ("writer", "display", "count", "value"),
    [
        ("write_dta", "%tdDD/NN/CCYY", 366, pd.Timestamp("1961-01-01")),
        ("write_dta", "%tc", 86_400_500, pd.Timestamp("1960-01-02 00:00:00.5")),
        ("write_dta", "%tcHH:MM", 52_200_000, AFTERNOON),
        ("write_dta", "%tw", 53, pd.Timestamp("1961-01-08")),
        ("write_dta", "%tm", -1, pd.Timestamp("1959-12-01")),
        ("write_dta", "%tq", 5, pd.Timestamp("1961-04-01")),
        ("write_dta", "%th", 3, pd.Timestamp("1961-07-01")),
        ("write_dta", "%ty", 2020, pd.Timestamp("2020-01-01")),
        ("write_sav", "MOYR8", 141_428 * 86_400, pd.Timestamp("1970-01-01")),
        ("write_sav", "TIME8", 36 * 3600, pd.Timedelta(hours=36)),
        ("write_xport", "MONYY7.", 366, pd.Timestamp("1961-01-01")),
        ("write_xport", "DATETIME20.", 86_400, pd.Timestamp("1960-01-02")),
        ("write_xport", "TIME8.", 36 * 3600, pd.Timedelta(hours=36)),
    ],
)
def test_formats_of_statistical_packages(tmp_path, writer, display, count, value):
    frame = pd.DataFrame({"a": [count, np.nan], "b": [1.0, 2.0]})
    getattr(pyreadstat, writer)(frame, str(tmp_path / "file"), variable_format={"a": display})
    assert list(read_table(tmp_path / "file").column("a")) == [value, pd.NaT]


def test_sparks_dates_keep_their_centuries(tmp_path):
    days = [datetime.datetime(year, 12, 31) for year in (1500, 2020, 9999)]
    table = pa.table({"a": pa.array(days, pa.timestamp("us"))})
    pyarrow.parquet.write_table(table, tmp_path / "file", use_deprecated_int96_timestamps=True, store_schema=False)
    assert list(read_table(tmp_path / "file").column("a")) == days
    assert list(read_table(tmp_path / "file", missing=["9999-12-31"]).column("a")) == [*days[:2], pd.NaT]
