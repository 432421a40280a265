"""What each arm costs, in the forms in which a user may say it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix
from drcate.core.errors import DrcateError, listing
from drcate.inputs import columns
from drcate.inputs.frames import as_series, check_complete, check_same_index
from drcate.inputs.treatments import ArmLabels
from drcate.output.rounding import plain


def read_costs(costs: Any, arms: ArmLabels, treated: int | None, table: Any, used: Array) -> Matrix:
    """Returns (rows, arms) for the `used` rows of a table. `treated` is the arm that a lone cost is of, if any is."""
    found = np.zeros((used.sum(), len(arms.labels)))
    for arm, given in _by_arm(costs, arms, treated, len(used)).items():
        name = f"The cost of {arms.labels[arm]}"
        if np.shape(given) not in ((), used.shape):
            raise DrcateError(
                f"{name} is one number, or one for each of the {len(used)} rows. It has {np.size(given)}."
            )
        check_same_index(V=table, costs=given)
        column = as_series(np.array(given, object, ndmin=1), "costs")
        check_complete((column := column[used] if np.ndim(given) else column).to_frame(), "Give every cost.")
        found[:, arm] = columns.numbers(column)
    return found


def _by_arm(costs: Any, arms: ArmLabels, treated: int | None, rows: int) -> dict[int, Any]:
    if costs is None:
        return {}
    if isinstance(costs, Mapping | pd.DataFrame) or (isinstance(costs, pd.Series) and len(costs) != rows):
        return {arms.number_of(arm): cost for arm, cost in costs.items()}
    if np.shape(costs) in ((len(arms.order),), (rows, len(arms.order))):
        return dict(zip(arms.order, np.transpose(costs), strict=True))
    if treated is None:
        raise DrcateError(
            f"Say which arm each cost is of: costs is a dict from arms to their costs, which may differ by row. The "
            f"arms are {listing(arms.index)}."
        )
    return {treated: costs}


def differ_by_row(costs: Matrix) -> bool:
    return bool(np.ptp(costs, axis=0).any())


def costs_in_words(costs: Matrix, arms: ArmLabels) -> str:
    def of_arm(cost: Array) -> str:
        return f"{plain(cost.mean())} on average" if np.ptp(cost) else plain(cost[0])

    return ", ".join(f"{arms.labels[k]} = {of_arm(costs[:, k])}" for k in arms.order)
