"""Tables of estimates with their SEs and limits."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import stdtr

from drcate.core.arrays import Array
from drcate.inference.projection import Projection, multiplier
from drcate.inference.stages.basis import Basis


def with_limits(
    estimate: Array,
    stderr: Array,
    critical: Array | float,
    name: str = "effect",
    in_range: Callable[[Array], Array] = np.asarray,
) -> pd.DataFrame:
    estimate, lower, upper = (
        in_range(estimate + side * critical * stderr if side else estimate) for side in (0, -1, 1)
    )
    return pd.DataFrame({name: estimate, "stderr": stderr, "lower": lower, "upper": upper})


def coefficient_table(basis: Basis, projection: Projection, alpha: float) -> pd.DataFrame:
    change, df = basis.to_original_units, projection.df
    estimate, stderr = projection.moments(change)
    table = with_limits(estimate, stderr, multiplier(alpha, df), "estimate")
    with np.errstate(divide="ignore", invalid="ignore"):
        table["p_value"] = 2 * stdtr(df, -np.abs(estimate / stderr))
        table["posterior_share"] = np.sum(change @ projection.posterior_covariance * change, axis=1) / stderr**2
    return table.set_axis(pd.Index(basis.names, name="term"))
