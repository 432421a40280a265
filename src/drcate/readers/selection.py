"""Picks an analysis's columns and rows from a table."""

import csv
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.inputs.encoder import Encoder
from drcate.inputs.text.cell_text import tidy
from drcate.readers.labelled_roles import outcome_column, treatment_column
from drcate.readers.missing_rows import complete_rows, warn_of_uneven_loss
from drcate.readers.strata_column import why_not_adjusted
from drcate.readers.table import Table


class Selection(NamedTuple):
    y: pd.Series
    t: pd.Series
    X: pd.DataFrame
    V: pd.DataFrame | None
    positions: Array  # among the table's rows of data, from 1
    others: dict[str, pd.Series] | None = None  # by role: weights, clusters, strata, propensity or groups


def select(
    table: Table,
    outcome: str,
    treatment: str,
    covariates: str | None,
    modifiers: str | None,
    exclude: str | None,
    categorical: str | None,
    drop_missing: bool,
    numeric: str | None = None,
    roles: Mapping[str, str] | None = None,
    keep_missing: bool = False,
    no_covariates: bool = False,
    is_dose: bool = False,
) -> Selection:
    """The lists of names are comma-separated, as on the command line.

    `roles` names further columns. By default the groups are a covariate and a modifier, the strata only a covariate,
    and the others neither.
    """
    y, t = table.find(outcome), table.find(treatment)
    x, v, left_out, labelled = (_names(table, text) for text in (covariates, modifiers, exclude, categorical))
    if y == t:
        raise DrcateError(f"{y} cannot be both the outcome and the treatment. Name two columns.")
    for name in {y, t}.intersection(x + v):
        raise DrcateError(f"{name} is the outcome or the treatment. Leave it out of the covariates and modifiers.")
    others = {role: table.find(name) for role, name in (roles or {}).items()}
    of_design = [name for role, name in others.items() if role != "groups"]
    by_default = [] if no_covariates else [name for name in table.names if name not in of_design]
    may_add_strata = "strata" in others and not (x or no_covariates or others["strata"] in (y, t, *left_out, *v))
    x = [name for name in x or by_default if name not in (y, t, *left_out)]

    as_numbers = _names(table, numeric)
    for name in set(labelled).intersection(as_numbers):
        raise DrcateError(f"{name} is named in both --categorical and --numeric. Take it out of one.")

    def read(name: str) -> pd.Series:
        if name in labelled:
            return table.labels(name)
        if name in as_numbers:
            return table.numbers(name)
        if name == y:
            return outcome_column(table, name)
        return treatment_column(table, name) if name == t and not is_dose else table.column(name)

    explaining = list(dict.fromkeys([*x, *v]))
    frame = pd.DataFrame({name: read(name) for name in (y, t, *explaining)})
    by_role = {
        role: table.numbers(name) if role.startswith(("weights", "propensity")) else table.labels(name)
        for role, name in others.items()
    }
    may_lack = [*explaining, others.get("groups")] if keep_missing else []
    whole = frame.assign(**{others[role]: column for role, column in by_role.items() if others[role] not in frame})
    complete = complete_rows(
        table,
        whole,
        [*explaining, *others.values()],
        drop_missing,
        set(may_lack) - set(of_design),
        by_role.get("weights"),
    )
    warn_of_uneven_loss(table, frame[y], _in_thirds(frame[t]) if is_dose else frame[t], by_role.get("weights"))
    frame, by_role = frame[complete], {role: column[complete] for role, column in by_role.items()}
    X, V = frame[x], frame[v] if v else None
    if may_add_strata and _adjusts_for(table, by_role["strata"], frame[y], frame[t]):
        X, V = X.assign(**{others["strata"]: by_role["strata"]}), frame[v or x]
    return Selection(frame[y], frame[t], X, V, np.flatnonzero(complete) + 1, by_role)


def _in_thirds(dose: pd.Series) -> pd.Series:
    shares = dose.rank(method="min", pct=True) if is_numeric_dtype(dose) else pd.Series(np.nan, dose.index)
    return pd.cut(shares, [0, 1 / 3, 2 / 3, 1], labels=["low", "middling", "high"]).rename(dose.name)


def _adjusts_for(table: Table, strata: pd.Series, y: pd.Series, t: pd.Series) -> bool:
    if reason := why_not_adjusted(strata, y, t):
        table.notes.append(f"{strata.name} gives the strata, but is no covariate, because {reason}.")
    else:
        table.notes.append(
            f"{strata.name} gives the strata, and is adjusted for too. If it was formed from the outcome or the "
            "treatment, name it in --exclude."
        )
    return reason is None


def like_the_fit(table: Table, encoder: Encoder) -> pd.DataFrame:
    """The fit's modifiers in a new table, each read as the kind of column that it was then."""

    def spelling(label: str) -> str:
        return label.casefold().removesuffix(".0")

    def read(name: str) -> pd.Series:
        if name in encoder.levels:
            known = {spelling(level): level for level in encoder.levels[name]} | {k: k for k in encoder.levels[name]}
            labels = table.labels(name).astype(object)
            labels = labels.map(lambda label: known.get(label) or known.get(spelling(label), label), na_action="ignore")
            # A word such as NA is a gap, unless the fit had it as a label.
            return labels.mask(~labels.isin(encoder.levels[name]) & tidy(labels).isna())
        return table.numbers(name) if name in encoder.columns and name not in encoder.times else table.column(name)

    return pd.DataFrame({name: read(name) for name in encoder.needed}, table.frame.index)


def split_list(text: str | None) -> list[str]:
    parts = next(csv.reader([" ".join((text or "").split())], skipinitialspace=True))
    return [part for part in parts if part]


def _names(table: Table, text: str | None) -> list[str]:
    parts = [text] if text and text in table.names else split_list(text)
    return list(dict.fromkeys(map(table.find, parts)))
