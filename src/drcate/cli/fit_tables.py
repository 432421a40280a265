"""The tables that `fit` and `predict` write."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, collected_warnings
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.policies.policy import Policy

DIGITS = 10
INFLUENTIAL_ROWS = 5


def row_effects(fit: Effects, positions: Array, V: pd.DataFrame | None = None) -> pd.DataFrame:
    effects = pd.DataFrame({"row": positions, "effect": fit.effect(V), "stderr": fit.effect_stderr(V)})
    effects["lower"], effects["upper"] = fit.effect_interval(V)
    effects["band_lower"], effects["band_upper"] = fit.effect_interval(V, simultaneous=True)
    return effects


def policy_table(policy: Policy, positions: Array, V: pd.DataFrame | None = None) -> pd.DataFrame:
    return pd.DataFrame({"row": positions, "arm": policy.predict(V), "better": policy.rules_.goal.better})


def arm_table(fit: ArmEffects, positions: Array) -> pd.DataFrame:
    """Returns a line for each row and arm."""
    outcomes, scores = fit.outcomes(), np.where(fit.data_.used[:, None], fit.scores(), np.nan)
    parts = {"outcome": outcomes, "propensity": fit.propensity(), "score": scores}
    index = pd.MultiIndex.from_product([positions, outcomes.columns], names=["row", "arm"])
    return pd.DataFrame({name: np.ravel(values) for name, values in parts.items()}, index).reset_index()


def curve_table(fit: DoseEffects, positions: Array) -> pd.DataFrame:
    parts = []
    for prefix, ask in (("", fit.curve), ("slope_", fit.slope)):
        band = ask(simultaneous=True)[["lower", "upper"]].add_prefix("band_")
        parts.append(ask().join(band).add_prefix(prefix))
    return pd.concat(parts, axis=1).rename(columns={"slope_mean": "slope"}).reset_index()


def _fitted_effects(fit: Effects, positions: Array) -> pd.DataFrame:
    effects = row_effects(fit, positions)
    if "propensity" in fit.fitted_.treatments():
        effects["propensity"] = fit.propensity()
    return effects.assign(weighting=fit.summary().weighting, score=np.where(fit.data_.used, fit.scores(), np.nan))


def _coefficients(fit: Effects, positions: Array) -> pd.DataFrame:
    """The table is empty if the regression cannot be made, as when it has more terms than there are rows."""
    table = fit.summary().coefficients
    with suppress(DrcateError), collected_warnings():  # the summary has a note of them
        table = fit.coefficients() if table.empty else table
    return table.reset_index().assign(weighting=fit.summary().weighting)


# Under the names in `Fitted.tables`. One that gives None is not written.
TABLES: dict[str, Callable[[Any, Array], pd.DataFrame | None]] = {
    "effects": _fitted_effects,
    "coefficients": _coefficients,
    "influence": lambda fit, _: fit.influence(INFLUENTIAL_ROWS).reset_index(names="row_in_file"),
    "importance": lambda fit, _: fit.importance().reset_index() if fit.fit_.flexible else None,
    "arms": arm_table,
    "curve": curve_table,
    "survival": lambda fit, _: fit.survival_curves().reset_index() if fit.data_.follow_up else None,
}
