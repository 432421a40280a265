"""The table behind `Effects.importance`."""

import numpy as np
import pandas as pd

from drcate.checks.importance import shuffle_each
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest, normal_multiplier
from drcate.inputs.data import Data


def importance_table(
    data: Data, fit: DoublyRobustFit, basis: EffectBasis, heterogeneity: WaldTest, alpha: float
) -> pd.DataFrame:
    normal_multiplier(alpha)  # which checks it
    places = data.encoder.places
    shuffled = shuffle_each(fit.conditional.draws, fit.sample.v, list(places.values()), fit.sample.design)
    shares = shuffled.variances / shuffled.variances.sum(axis=1, keepdims=True).clip(min=1e-300)
    supported = basis.supported(fit, list(places.values()), shuffled.agreement, alpha)
    columns = {
        "share": shares.mean(axis=0),
        "lower": np.quantile(shares, alpha / 2, axis=0),
        "upper": np.quantile(shares, 1 - alpha / 2, axis=0),
        "effect_sd": np.sqrt(np.median(shuffled.variances, axis=0)),
        "detected": supported & (heterogeneity.p_value < alpha),
    }
    return pd.DataFrame(columns, pd.Index(places, name="modifier")).sort_values("share", ascending=False, kind="stable")
