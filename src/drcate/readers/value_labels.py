"""The names that Stata, SPSS and R's haven give to some or all of a column's values."""

from collections import Counter
from typing import Any

import pandas as pd

from drcate.core.errors import listing
from drcate.inputs.text.cell_text import tidy_name

ValueLabels = dict[Any, str]  # from the stored value


def code_text(code: object) -> str:
    return str(code).removesuffix(".0") if isinstance(code, float) else str(code)


def in_use(codes: pd.Series, labels: ValueLabels) -> ValueLabels:
    """The labels of the values that occur, in the order of the values."""
    used = sorted(codes[codes.isin(list(labels))].dropna().unique())
    return {code: tidy_name(labels[code]) for code in used if tidy_name(labels[code])}


def names_of(codes: pd.Series, labels: ValueLabels) -> ValueLabels:
    """A name for every value: its label, or else itself. Two values never share one."""
    names = {code: labels.get(code, code_text(code)) for code in sorted(codes.dropna().unique())}
    counts = Counter(name.casefold() for name in names.values())
    return {
        code: name if counts[name.casefold()] == 1 else f"{name} ({code_text(code)})" for code, name in names.items()
    }


def as_categories(codes: pd.Series, labels: ValueLabels) -> pd.Series:
    names = names_of(codes, labels)
    return codes.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))


def legend(labels: ValueLabels) -> str:
    return listing(f"{code_text(code)} = {label}" for code, label in labels.items())
