"""R's .rds and .RData. Only the data frame is converted, so a model saved beside it does no harm."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectType, parse_data

from drcate.core.errors import DrcateError, listing
from drcate.readers.refusals import check_shape, reading_as
from drcate.readers.statistical_packages import DAY, counted
from drcate.readers.table import ValueLabels

TIMES = {"Date": "1970", "POSIXct": "1970", "difftime": None, "ITime": None}  # with the day from which each counts
SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


def read_r(path: Path, encoding: str | None) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    with reading_as("an R file"):
        parsed = parse_data(path.read_bytes(), altrep_constructor_dict=DEFAULT_ALTREP_MAP | {b"deferred_string": _text})
        encoding = encoding or parsed.extra.encoding or "utf-8"
        stored = _only_frame(parsed.object)
        attributes = _entries(stored.attributes)
        names = _attribute(stored, "names", encoding)
        rows = _row_count(attributes["row.names"])
        check_shape(rows, len(names))
        columns, value_labels = {}, {}
        for k, (name, vector) in enumerate(zip(names, stored.value, strict=True)):
            columns[k] = _column(vector, rows, encoding)
            if labels := _entries(vector.attributes).get("labels"):  # haven's
                value_labels[name] = dict(
                    zip(_values(labels, encoding), _attribute(labels, "names", encoding), strict=False)
                )
        return pd.DataFrame(columns).set_axis(names, axis=1), value_labels


def _text(state: RObject) -> tuple[Any, list[RObject]]:
    """R saves as.character(numbers) as the numbers, and the library would spell out their NA."""
    numbers = state.value[0]
    gaps = _values(numbers, "utf-8").isna().to_numpy()
    numbers.value = np.where(gaps, 0, np.ma.getdata(numbers.value))
    info, cells = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for place in np.flatnonzero(gaps):
        cells[place].value = None
    return info, cells


def _only_frame(top: RObject) -> RObject:
    objects = _entries(top) or {"": top}
    frames = {name: value for name, value in objects.items() if "data.frame" in _attribute(value, "class")}
    if len(frames) != 1:
        held = f"{len(frames)} data frames: {listing(frames)}" if frames else "no data frame"
        raise DrcateError(f"It is an R file with {held}. Save one data frame with saveRDS().")
    return next(iter(frames.values()))


def _entries(node: RObject | None) -> dict[str, RObject]:
    """Reads a chain of named values, which is how R stores both a workspace and an object's attributes."""
    entries = {}
    while node is not None and node.info.type is RObjectType.LIST and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        entries[symbol.value.value.decode(errors="replace")], node = node.value
    return entries


def _attribute(owner: RObject, name: str, encoding: str = "utf-8") -> list:
    vector = _entries(owner.attributes).get(name)
    return [] if vector is None else list(_values(vector, encoding))


def _row_count(row_names: RObject) -> int:
    values = row_names.value
    is_compact = len(values) == 2 and np.ma.is_masked(values[0])  # NA, and then the count
    return abs(int(values[1])) if is_compact else len(values)


def _values(vector: RObject, encoding: str) -> pd.Series:
    if vector.info.type is RObjectType.STR:
        texts = (convert_char(cell, default_encoding=encoding) for cell in vector.value)
        return pd.Series([text.decode("cp1252") if isinstance(text, bytes) else text for text in texts], dtype="string")
    if vector.info.type in NUMBERS:
        return pd.Series(np.ma.filled(vector.value.astype(float), np.nan))
    return pd.Series(dtype=object)


def _column(vector: RObject, rows: int, encoding: str) -> pd.Series:
    values, classes = _values(vector, encoding), _attribute(vector, "class")
    if len(values) != rows:  # a list or a matrix: refused only if it is used
        return pd.Series([[]] * rows, dtype=object)
    if "factor" in classes:
        levels = dict(enumerate(_attribute(vector, "levels", encoding), start=1))
        return values.map(levels).astype(pd.CategoricalDtype(pd.Series(levels).dropna().unique()))
    if "integer64" in classes:  # whole numbers, in the bits of floats
        whole = values.to_numpy().view("int64")
        return pd.Series(whole).mask(whole == np.iinfo("int64").min)
    values = values.mask(values.isin(_attribute(vector, "na_values", encoding)))  # SPSS's, through haven
    if bounds := _attribute(vector, "na_range"):
        values = values.mask(values.between(*bounds))
    if vector.info.type is RObjectType.LGL:
        return values.astype("boolean")
    if vector.info.type is not RObjectType.STR and (kind := next(filter(TIMES.__contains__, classes), None)):
        seconds = SECONDS[_attribute(vector, "units")[0]] if kind == "difftime" else DAY if kind == "Date" else 1
        return values if (times := counted(values * seconds, TIMES[kind])) is None else times
    return values
