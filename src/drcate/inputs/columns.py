"""What one column holds: numbers, labels, a treatment or an outcome."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.inputs.times import days, is_time

FEW_VALUES = 10
LARGEST = 1e30  # pseudo-outcomes of this size still fit in a float32
ONES = {"1", "true", "t", "yes", "y", "treated", "treatment", "exposed", "active", "intervention"}
ZEROS = {"0", "-1", "false", "f", "no", "n", "untreated", "unexposed"}
CONTROLS = {"control", "placebo"}  # whatever the other arm is called


def holds_labels(column: pd.Series) -> bool:
    """Text counts as numbers when it mostly looks like them, so a stray word cannot make a category."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if is_time(column) or (types.is_numeric_dtype(column) and not types.is_complex_dtype(column)):
        return False
    if not (types.is_string_dtype(column) or types.is_object_dtype(column)):
        raise DrcateError(f"{column.name} holds {column.dtype}. Turn it into numbers or labels, or leave it out.")
    parsed = pd.to_numeric(column, errors="coerce")
    mostly_numbers = len(column) / 2 < parsed.notna().sum() < len(column)
    return not (mostly_numbers or parsed.nunique() > FEW_VALUES)


def numbers(column: pd.Series) -> Array:
    if is_time(column):
        return days(column)
    values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if len(bad := np.flatnonzero(~(np.abs(values) < LARGEST))):
        raise DrcateError(
            f"In {column.name}, row {column.index[bad[0]]}, '{column.iloc[bad[0]]}' is not a finite number of a "
            "usable size. Correct it; if the column holds labels, use .astype('category')."
        )
    return values


def label(value: Any) -> str:
    """Returns one spelling for 1, 1.0 and '1'."""
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)


def labels(column: pd.Series) -> pd.Series:
    codes, values = pd.factorize(column)
    return pd.Series(np.array(list(map(label, values)), object)[codes], column.index, object, column.name)


def levels(column: pd.Series) -> list[str]:
    """Returns the labels that occur, in the order of the categories if there are any, and else sorted."""
    values = column.drop_duplicates()
    return list(dict.fromkeys(map(label, values.sort_values(key=_as_text if values.dtype == object else None))))


def treatment(column: pd.Series, treated: Any) -> tuple[Array, str, str]:
    """Returns the 0/1 treatment, and the labels of the control and the treated arm."""
    arms = levels(column)
    if len(arms) != 2:
        count = "only one value" if len(arms) == 1 else f"{len(arms)} values"
        raise DrcateError(
            f"The treatment {column.name} has {count}: {listing(arms)}. It needs exactly two. "
            "If that is no mistake, use MultiArmDRLearner (--arms) for several arms, or DoseDRLearner (--dose) for an "
            "amount."
        )
    chosen = obvious_one(arms) if treated is None else matching_label(treated, arms)
    if chosen is None:
        cause = "neither is clearly the treated one" if treated is None else f"neither is '{treated}'"
        raise DrcateError(
            f"The treatment {column.name} has the labels '{arms[0]}' and '{arms[1]}', and {cause}. "
            "Name the treated one with --treated LABEL, or treated=LABEL in Python."
        )
    return (labels(column) == chosen).to_numpy(np.float64), arms[1 - arms.index(chosen)], chosen


def matching_label(value: Any, known: list[str]) -> str | None:
    wanted = label(value).strip()
    return next((arm for arm in (label(value), wanted) if arm in known), None) or next(
        (arm for arm in known if _same(arm, wanted)), None
    )


def outcome(column: pd.Series) -> tuple[Array, str | None]:
    """Returns the outcome as numbers, and the label of the event if it is binary.

    A gap's place is held by 0 in a binary outcome, and otherwise by the mean.
    """
    if column.hasnans:
        if not (seen := column.notna().to_numpy()).any():
            raise DrcateError(f"The outcome {column.name} is missing in every row. Check the column.")
        known, event = outcome(column[seen])
        filled = np.full(len(column), 0.0 if event else known.mean())
        filled[seen] = known
        return filled, event
    if column.nunique() == 1:
        raise DrcateError(f"The outcome {column.name} is {column.iloc[0]} in every row. Check the column.")
    if holds_labels(column):
        values = levels(column)
        if len(values) != 2 or (event := obvious_one(values)) is None:
            raise DrcateError(f"The outcome {column.name} has the labels {listing(values)}. Recode it as numbers.")
        return (labels(column) == event).to_numpy(np.float64), event
    y = numbers(column)
    if column.nunique() == 2 and np.ptp(y) == 1:
        return y - y.min(), label(column.iloc[y.argmax()])
    return y, None


def obvious_one(pair: list[str]) -> str | None:
    for one, zero in (pair, pair[::-1]):
        one_word, zero_word = one.strip().casefold(), zero.strip().casefold()
        if (one_word in ONES and zero_word in ZEROS) or (zero_word in CONTROLS and one_word not in CONTROLS):
            return one
    return None


def _same(arm: str, wanted: str) -> bool:
    """A sheet stores the arm that it shows as 10% as 0.1."""

    def meaning(text: str) -> str | float:
        text = {"true": "1", "false": "0"}.get(text.casefold(), text.casefold().removesuffix(" 00:00:00"))
        if re.fullmatch(r"-?\d{1,12}(\.\d*)? ?%?", text):
            return round(float(text.rstrip("%")) / (100 if "%" in text else 1), 14)
        return text

    return meaning(arm) == meaning(wanted)


def _as_text(values: pd.Series) -> pd.Series:
    return values.map(label)


def has_distinct(column: pd.Series, count: int) -> bool:
    """Returns whether it has exactly so many values. The first rows rule out most columns of a long table."""
    return bool(column.iloc[:100].nunique() <= count and column.nunique() == count)
