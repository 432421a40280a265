"""The estimate of a method that is the library's own assembly of a fit."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitting.assembly import Assembled, FitRecipe
from drcate.estimator.fitting.settings import FitSettings
from drcate.inference.projection import multiplier
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def settings_of(trial: Trial, method: "Method") -> FitSettings:
    shared = FitSettings.model_fields.keys() & method.setting_names()
    return FitSettings(seed=trial.seed, **{name: getattr(method.settings, name) for name in shared})


def estimate_of(trial: Trial, method: "Method", recipe: FitRecipe, assembled: Assembled) -> Estimate:
    fit, diagnostics = assembled
    (effect, stderr), (ate, ate_stderr) = fit.conditional.moments(trial.at.v), fit.average
    estimate = Estimate(
        effect,
        stderr,
        ate,
        ate_stderr,
        heterogeneity_p=recipe.basis.heterogeneity_test(fit).p_value if trial.at.v.size else math.nan,
        diagnostics=diagnostics,
    ).with_bands(fit.conditional.band_multipliers(trial.at.v[: trial.locations or None], 1 - BAND_LEVELS))
    return with_t_limits(estimate, fit.sample.design, method.level)


def with_t_limits(estimate: Estimate, design: SamplingDesign, level: float) -> Estimate:
    """Where clusters give few degrees of freedom. Without limits of its own, an estimate gets normal ones."""
    if not design.is_clustered:
        return estimate
    effect, stderr, ate, ate_stderr = estimate.effect, estimate.stderr, estimate.ate, estimate.ate_stderr
    wide = multiplier(1 - level, design.df)
    estimate = replace(estimate, lower=effect - wide * stderr, upper=effect + wide * stderr)
    return replace(estimate, ate_lower=ate - wide * ate_stderr, ate_upper=ate + wide * ate_stderr)
