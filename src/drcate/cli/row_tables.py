"""The tables of rows and of doses that `fit` and `predict` write."""

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.policies.policy import Policy

DIGITS = 10


def row_effects(fit: Effects, positions: Array, V: pd.DataFrame | None = None) -> pd.DataFrame:
    effects = pd.DataFrame({"row": positions, "effect": fit.effect(V), "stderr": fit.effect_stderr(V)})
    effects["lower"], effects["upper"] = fit.effect_interval(V)
    effects["band_lower"], effects["band_upper"] = fit.effect_interval(V, simultaneous=True)
    return effects


def policy_table(policy: Policy, positions: Array, V: pd.DataFrame | None = None) -> pd.DataFrame:
    return pd.DataFrame({"row": positions, "arm": policy.predict(V), "better": policy.rules_.goal.better})


def arm_table(fit: ArmEffects, positions: Array) -> pd.DataFrame:
    """A line for each row and arm."""
    outcomes, scores = fit.outcomes(), np.where(fit.data_.used[:, None], fit.scores(), np.nan)
    parts = {"outcome": outcomes, "propensity": fit.propensity(), "score": scores}
    index = pd.MultiIndex.from_product([positions, outcomes.columns], names=["row", "arm"])
    return pd.DataFrame({name: np.ravel(values) for name, values in parts.items()}, index).reset_index()


def curve_table(fit: DoseEffects) -> pd.DataFrame:
    parts = []
    for prefix, ask in (("", fit.curve), ("slope_", fit.slope)):
        band = ask(simultaneous=True)[["lower", "upper"]].add_prefix("band_")
        parts.append(ask().join(band).add_prefix(prefix))
    return pd.concat(parts, axis=1).rename(columns={"slope_mean": "slope"}).reset_index()
