"""The fields of a summary. `Summary` describes them."""

from dataclasses import dataclass

import pandas as pd

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.overlap import Overlap
from drcate.checks.unadjusted import Unadjusted
from drcate.core.defaults import WeightingName
from drcate.inference.projection import WaldTest
from drcate.nuisance.diagnostics import Diagnostics


@dataclass(frozen=True, repr=False)
class Findings:
    n: int
    n_treated: int
    contrast: str
    weighting: WeightingName
    estimand: str
    models: dict[str, str]
    draws: int
    ate: float
    ate_se: float
    ate_lower: float
    ate_upper: float
    ate_variance_bootstrap: float
    ate_variance_posterior: float
    redrawn_resamples: int
    heterogeneity: WaldTest
    coefficients: pd.DataFrame
    overlap: Overlap
    balance: pd.DataFrame
    diagnostics: dict[str, Diagnostics]
    notes: list[str]
    warnings: list[str]
    lack_of_fit: LackOfFit | None = None
    ate_variance_unidentified: float = 0.0
    design: dict[str, float] | None = None
    missing: dict[str, int] | None = None
    unadjusted: Unadjusted | None = None
