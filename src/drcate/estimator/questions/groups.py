"""A user's groups of the fitted rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import listing
from drcate.estimator.reporting.cautions import rare_categories
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inputs import columns
from drcate.inputs.data import Data
from drcate.inputs.frames import as_series, check_complete, check_same_index, check_same_rows
from drcate.inputs.gaps import MISSING_LABEL
from drcate.inputs.sampling import FEW_CLUSTERS_IN_AN_ARM


class Grouping(NamedTuple):
    numbers: Array  # of each row's group
    names: pd.Index

    @classmethod
    def everyone(cls, rows: int) -> "Grouping":
        return cls(np.zeros(rows, int), pd.Index(["all"], name="group"))

    @classmethod
    def by(cls, column: pd.Series) -> "Grouping":
        names = pd.Index(columns.levels(column), name=column.name)
        return cls(names.get_indexer(columns.labels(column)), names)

    @classmethod
    def of(cls, data: Data, groups: Any) -> "Grouping":
        return cls.everyone(len(data.sample)) if groups is None else cls.by(group_column(data, groups))


def group_column(data: Data, groups: Any) -> pd.Series:
    """`groups` is a modifier's name, or a label for each row. In a fit that kept gaps, they are a group too."""
    column = (
        data.given_modifiers[data.modifier(groups).name] if isinstance(groups, str) else as_series(groups, "groups")
    )
    check_same_rows(V=data.given_modifiers, groups=column)
    if data.indexed:
        check_same_index(V=data.given_modifiers, groups=groups)
    column = column[data.used].astype("category")
    if column.hasnans and data.covariates and data.covariates.gaps.counts:
        column = column.cat.set_categories([*column.cat.categories.drop(MISSING_LABEL, errors="ignore"), MISSING_LABEL])
        column = column.fillna(MISSING_LABEL)
    check_complete(column.to_frame())
    return column


def rare_groups(column: pd.Series, t: Array) -> list[str]:
    return rare_categories([column], t)


def about_groups(fit: DoublyRobustFit, column: pd.Series) -> list[str]:
    """The warnings on groups that have few rows in an arm, or lie in few clusters."""
    groups, cautions = Grouping.by(column), rare_groups(column, fit.sides)
    if (few := fit.sample.design.clusters_in(groups.numbers) < FEW_CLUSTERS_IN_AN_ARM).any():
        cautions.append(
            f"These groups lie in under {FEW_CLUSTERS_IN_AN_ARM} clusters: {listing(groups.names[few])}. "
            "Their SEs are not reliable, and a group in one cluster has none. Merge them with other groups."
        )
    return cautions
