"""Tables of estimates with their SEs and limits."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from drcate.core.arrays import Array, Matrix
from drcate.inference.doubly_robust import ConditionalEffect
from drcate.inference.projection import Projection, multiplier
from drcate.inference.stages.basis import Basis


def with_limits(estimate: Array, stderr: Array, critical: Array | float, name: str = "effect") -> pd.DataFrame:
    return pd.DataFrame(
        {name: estimate, "stderr": stderr, "lower": estimate - critical * stderr, "upper": estimate + critical * stderr}
    )


def effect_table(effect: ConditionalEffect, v: Matrix, alpha: float, simultaneous: bool) -> pd.DataFrame:
    critical = effect.band_multiplier(v, alpha) if simultaneous else multiplier(alpha, effect.df)
    return with_limits(*effect.moments(v), critical)


def coefficient_table(basis: Basis, projection: Projection, alpha: float) -> pd.DataFrame:
    change, df = basis.to_original_units, projection.df
    estimate, stderr = projection.moments(change)
    table = with_limits(estimate, stderr, multiplier(alpha, df), "estimate")
    with np.errstate(divide="ignore", invalid="ignore"):
        table["p_value"] = 2 * stdtr(df, -np.abs(estimate / stderr))
        table["posterior_share"] = np.sum(change @ projection.posterior_covariance * change, axis=1) / stderr**2
    return table.set_axis(pd.Index(basis.names, name="term"))
