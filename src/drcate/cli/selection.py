"""Picks an analysis's columns and rows from a table, as the options of `drcate fit` say."""

import csv
import io
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from drcate.checks.outcome_copies import near_copies
from drcate.cli.options import ColumnOptions, split_list
from drcate.core.arrays import Array
from drcate.core.defaults import Kind
from drcate.core.errors import DrcateError, listing
from drcate.inputs.columns import FEW_VALUES
from drcate.inputs.encoder import MOST_LEVELS
from drcate.inputs.follow_up import tells_of_events
from drcate.readers.labelled_roles import outcome_column, treatment_column
from drcate.readers.missing_rows import complete_rows, warn_of_uneven_loss
from drcate.readers.table import Table

MOST_LISTED = 200
ROWS_PER_STRATUM = 10


class Selection(NamedTuple):
    y: pd.Series
    t: pd.Series
    X: pd.DataFrame
    V: pd.DataFrame | None
    positions: Array  # among the table's rows of data, from 1
    others: dict[str, pd.Series]  # by role: weights, clusters, strata, propensity, costs, groups, event or instrument


def select(
    table: Table,
    outcome: str,
    treatment: str,
    asked: ColumnOptions,
    roles: Mapping[str, str],
    kind: Kind,
    is_trial: bool,
) -> Selection:
    """Returns the complete rows of the columns in use. `roles` names those of the design, and the groups.

    Where every column is taken, the groups are a covariate and a modifier, the strata only a covariate, and the others
    neither. A trial is a study whose propensity is known.
    """
    y, t = table.find(outcome), table.find(treatment)
    x, v, left_out = (_names(table, text) for text in (asked.covariates, asked.modifiers, asked.exclude))
    labelled, as_numbers = _names(table, asked.categorical), _names(table, asked.numeric)
    if y == t:
        raise DrcateError(f"{y} cannot be both the outcome and the treatment. Name two columns.")
    for name in {y, t}.intersection(x + v):
        raise DrcateError(f"{name} is the outcome or the treatment. Leave it out of the covariates and modifiers.")
    for name in set(labelled).intersection(as_numbers):
        raise DrcateError(f"{name} is named in both --categorical and --numeric. Take it out of one.")

    def read(name: str) -> pd.Series:
        if name in labelled:
            return table.labels(name)
        if name in as_numbers:
            return table.numbers(name)
        if name == y:
            return outcome_column(table, name)
        return treatment_column(table, name, kind) if name == t else table.column(name)

    others = {role: table.find(name) for role, name in roles.items()}
    if (event := others.get("event")) in (y, t, *x, *v):
        raise DrcateError(f"{event} is the event, so it can be no covariate, modifier, time or treatment as well.")
    if (instrument := others.get("instrument")) in (y, *x, *v):
        raise DrcateError(f"{instrument} is the instrument, so it can be no covariate, modifier or outcome as well.")
    of_design = [name for role, name in others.items() if role != "groups"]
    rest = [name for name in table.names if name not in (y, t, *of_design, *left_out)]
    frame = pd.DataFrame({y: read(y), t: read(t)})
    takes_rest = not (x or asked.no_covariates) and (asked.all_columns or bool(left_out))
    if not (x or takes_rest or asked.no_covariates):
        if not is_trial:
            raise _ask_for_covariates(table, rest, near_copies(_readable(table, rest), frame[y]), y)
        table.notes.append("No covariates were named. Naming some in --covariates can make a trial more precise.")
    x = rest if takes_rest else [name for name in x if name not in left_out]
    explaining = list(dict.fromkeys([*x, *v]))
    frame = pd.DataFrame({**frame, **{name: read(name) for name in explaining}})
    if takes_rest:
        _check_unnamed(table, frame[[name for name in x if name not in v]], frame[y], event, x)
        table.notes.append(
            f"These columns were adjusted for, so each must precede the treatment: {listing(x, MOST_LISTED)}."
        )

    by_role = {role: _in_role(table, role, name) for role, name in others.items()}
    whole = frame.assign(**{others[role]: column for role, column in by_role.items() if others[role] not in frame})
    outcomes = [y] if kind != "dose" and not (event or instrument) else []  # that a row may lack
    may_lack = {*explaining, *outcomes, others.get("groups")} - set(of_design) if asked.keep_missing else set()
    weights = by_role.get("weights")
    covariates = [*explaining, *(name for name in others.values() if name != event)]
    complete = complete_rows(table, whole, covariates, asked.drop_missing, may_lack, weights, outcomes)
    if y not in may_lack:
        warn_of_uneven_loss(table, frame[y], _in_thirds(frame[t]) if kind == "dose" else frame[t], weights)
    frame, by_role = frame[complete], {role: column[complete] for role, column in by_role.items()}
    X, V = frame[x], frame[v] if v else None
    may_add_strata = takes_rest and "strata" in others and others["strata"] not in (y, t, *left_out, *v)
    if may_add_strata and _adjusts_for(table, by_role["strata"], frame[y], frame[t]):
        X, V = X.assign(**{others["strata"]: by_role["strata"]}), frame[v or x]
    return Selection(frame[y], frame[t], X, V, np.flatnonzero(complete) + 1, by_role)


def _check_unnamed(table: Table, unnamed: pd.DataFrame, y: pd.Series, event: str | None, names: list[str]) -> None:
    """Refuses the columns that were taken without being named, if one plainly comes from after the treatment."""
    for outcome in [y, *(_indicators(outcome_column(table, event)) if event else ())]:
        if copies := near_copies(unnamed, outcome):
            raise _ask_for_covariates(table, names, copies, str(outcome.name))
    for name in (name for name, column in unnamed.items() if tells_of_events(column)):
        of_time = f" If {y.name} is the time until then, give --event {shlex.quote(name)} and --horizon."
        raise DrcateError(
            f"By its labels, {name} says whether a row had an event.{'' if event else of_time} If it follows the "
            "treatment, name it in --exclude. If it precedes it, list the columns in --covariates."
        )


def _indicators(status: pd.Series) -> list[pd.Series]:
    values = status.dropna().unique()
    return [(status == value).astype(float).mask(status.isna()) for value in values[:FEW_VALUES]]


def _in_role(table: Table, role: str, name: str) -> pd.Series:
    if role in ("event", "instrument"):
        return outcome_column(table, name)
    return table.numbers(name) if role.startswith(("weights", "propensity", "cost")) else table.labels(name)


def _names(table: Table, text: str | None) -> list[str]:
    parts = [text] if text and text in table.names else split_list(text)
    return list(dict.fromkeys(name for part in parts for name in table.find_all(part)))


def _ask_for_covariates(table: Table, names: list[str], copies: list[str], outcome: str) -> DrcateError:
    """Only the user can tell a confounder from a result of the treatment."""
    if not names:
        return DrcateError(f"{table.source} has no column to adjust for. If the arms were random, give --propensity.")
    names, as_option = list(dict.fromkeys(names)), io.StringIO()
    csv.writer(as_option, lineterminator="").writerow(names[:MOST_LISTED])
    of_copies = (
        f"These are near copies of the outcome {outcome}, or give it away: {listing(copies, most=20)}. So the file "
        "seems to hold columns from after the treatment, and no check can find them all.\n"
    )
    return DrcateError(
        "Say which columns to adjust for. Each must precede the treatment. Adjusting for a later one, such as another "
        "outcome, or when a stay ended or how long it was, can hide the effect or reverse it. The columns are:\n"
        f"  {shlex.quote(as_option.getvalue())}{' and more' if len(names) > MOST_LISTED else ''}\n"
        f"{of_copies if copies else ''}"
        "List those that precede it in --covariates, or all the others in --exclude."
        f"{'' if copies else ' If they all precede it, give --all-columns.'}"
    )


def _readable(table: Table, names: list[str]) -> pd.DataFrame:
    found = {}
    for name in names[:MOST_LISTED]:
        with suppress(DrcateError):  # it is refused once it is chosen
            found[name] = table.column(name)
    return pd.DataFrame(found, table.frame.index)


def _in_thirds(dose: pd.Series) -> pd.Series:
    shares = dose.rank(method="min", pct=True) if is_numeric_dtype(dose) else pd.Series(np.nan, dose.index)
    return pd.cut(shares, [0, 1 / 3, 2 / 3, 1], labels=["low", "middling", "high"]).rename(dose.name)


def _adjusts_for(table: Table, strata: pd.Series, y: pd.Series, t: pd.Series) -> bool:
    if reason := _why_not_adjusted(strata, y, t):
        table.notes.append(f"{strata.name} gives the strata, but is no covariate, because {reason}.")
    else:
        table.notes.append(
            f"{strata.name} gives the strata, and is adjusted for too. If it was formed from the outcome or the "
            "treatment, name it in --exclude."
        )
    return reason is None


def _why_not_adjusted(strata: pd.Series, y: pd.Series, t: pd.Series) -> str | None:
    if strata.nunique() > min(MOST_LEVELS, len(strata) / ROWS_PER_STRATUM):
        return "it has too many levels"
    if t.groupby(strata, observed=True).nunique().max() == 1:
        return "each stratum has only one arm"
    of_strata = y.groupby(strata, observed=True)
    if of_strata.nunique().max() == 1:
        return "it was formed from the outcome"
    if is_numeric_dtype(y) and strata.nunique() > 1:
        low, high = np.sort(of_strata.min()), np.sort(of_strata.max())
        if (high[:-1] < low[1:]).any() and y.nunique() > 2:  # some value of the outcome divides the strata
            return "it seems to be formed from the outcome"
    return None
