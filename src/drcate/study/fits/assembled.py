"""The estimate of a method that is the library's own assembly of a fit."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from drcate.core.arrays import Matrix
from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitting.settings import FitSettings
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import multiplier
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def settings_of(trial: Trial, method: "Method") -> FitSettings:
    shared = FitSettings.model_fields.keys() & method.setting_names()
    return FitSettings(seed=trial.seed, **{name: getattr(method.settings, name) for name in shared})


def estimate_of(trial: Trial, fit: DoublyRobustFit, v: Matrix, heterogeneity_p: float) -> Estimate:
    """Returns a contrast's estimate. `v` has the modifiers of the trial's points, encoded as the fit's are."""
    effects, p_value = fit.conditional.moments(v), heterogeneity_p if trial.at.v.size else math.nan
    bands = fit.conditional.band_multipliers(v[: trial.locations or None], 1 - BAND_LEVELS)
    return Estimate(*effects, *fit.average, heterogeneity_p=p_value).with_bands(bands)


def with_t_limits(estimate: Estimate, design: SamplingDesign, level: float) -> Estimate:
    """Adds t limits where there are clusters. Without limits of its own, an estimate gets normal ones."""
    if not design.is_clustered:
        return estimate
    effect, stderr, ate, ate_stderr = estimate.effect, estimate.stderr, estimate.ate, estimate.ate_stderr
    wide = multiplier(1 - level, design.df)
    estimate = replace(estimate, lower=effect - wide * stderr, upper=effect + wide * stderr)
    return replace(estimate, ate_lower=ate - wide * ate_stderr, ate_upper=ate + wide * ate_stderr)
