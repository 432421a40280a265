"""The estimate of a method that is the library's own assembly of a fit."""

import math

from drcate.core.arrays import Matrix
from drcate.estimator.fitting.settings import FitSettings
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.study.fits.methods import Method
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial


def settings_of(trial: Trial, method: Method) -> FitSettings:
    shared = FitSettings.model_fields.keys() & method.setting_names()
    return FitSettings(seed=trial.seed, **{name: getattr(method.settings, name) for name in shared})


def estimate_of(trial: Trial, fit: DoublyRobustFit, v: Matrix, heterogeneity_p: float) -> Estimate:
    """Returns a contrast's estimate. `v` has the modifiers of the trial's points, encoded as the fit's are."""
    effects, p_value = fit.conditional.moments(v), heterogeneity_p if trial.at.v.size else math.nan
    bands = fit.conditional.band_multipliers(v[: trial.locations or None], 1 - BAND_LEVELS)
    return Estimate(*effects, *fit.average, heterogeneity_p=p_value).with_bands(bands)
