"""R's classes of columns. The library's writer cannot set attributes, so these files are written as R's text format."""

import pandas as pd
import pytest

from drcate.core.errors import DrcateError
from drcate.readers.formats import read_table

KINDS = {bool: 10, int: 13, float: 14, str: 16, list: 19}
HAS_ATTRIBUTES, NAMED_ENTRY, SYMBOL, TEXT, END = 512, 1026, 1, 262153, 254
ENTRY, UNEXPANDED = 2, 238


def vector(values, **attributes):
    kind = type(values[0])
    lines = [KINDS[kind] + (HAS_ATTRIBUTES if attributes else 0), len(values)]
    for value in values:
        if kind is str:
            lines += [9, -1] if value is None else [TEXT, len(value), value]
        else:
            lines += value if kind is list else ["NA" if value is None else value * 1]
    for name, value in attributes.items():
        lines += [NAMED_ENTRY, SYMBOL, TEXT, len(name), name, *value]
    return [*lines, END] if attributes else lines


def classed(values, name, **attributes):
    return vector(values, **attributes, **{"class": vector([name])})


def as_character(numbers):
    """R saves such text unexpanded: the name of its class, and the numbers that it comes from."""
    kind = [line for name in ("deferred_string", "base") for line in (ENTRY, SYMBOL, TEXT, len(name), name)]
    return [UNEXPANDED, *kind, ENTRY, *vector([KINDS[str]]), END, ENTRY, *vector(numbers), *vector([0]), END]


def saved(path, lines):
    path.write_text("".join(f"{line}\n" for line in ["A", 2, 263168, 131840, *lines]))
    return path


@pytest.mark.parametrize(
    ("column", "first"),
    [
        (classed([366.0, None], "Date"), pd.Timestamp("1971-01-02")),
        (classed([90.5, None], "POSIXct"), pd.Timestamp("1970-01-01 00:01:30.5")),
        (classed([2.0, None], "difftime", units=vector(["weeks"])), pd.Timedelta(days=14)),
        (classed([2, None], "factor", levels=vector(["EU", "NA"])), "NA"),
        (vector(["NA", None]), "NA"),
        (as_character([7, None]), 7),
        (as_character([7.5, None]), 7.5),
        (vector([True, None]), 1),
        (classed([0.0, None], "haven_labelled", labels=vector([0.0], names=vector(["None"]))), "None"),
        (classed([5.0, 99.0], "haven_labelled_spss", na_values=vector([99.0])), 5),
    ],
)
def test_a_value_and_a_missing_one(tmp_path, column, first):
    columns = [column, vector([vector([1]), vector([2, 3])])]
    frame = classed(columns, "data.frame", names=vector(["a", "nested"]), **{"row.names": vector([1, 2])})
    table = read_table(saved(tmp_path / "file", frame))
    assert table.column("a")[1] == first and pd.isna(table.column("a")[2]) and pd.isna(table.labels("a")[2])
    with pytest.raises(DrcateError, match="nested holds lists"):
        table.column("nested")


def test_a_file_without_a_data_frame(tmp_path):
    with pytest.raises(DrcateError, match="no data frame"):
        read_table(saved(tmp_path / "file", vector([1, 2])))
