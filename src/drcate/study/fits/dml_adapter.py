"""Debiased machine learning, with its own standard errors or with the bootstrap's."""

import numpy as np

from drcate.competitors.dml import bootstrap_dml, fit_dml
from drcate.inference.stages.basis import Basis
from drcate.study.fits.competitor_methods import DmlMethod
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial


def fit(trial: Trial, method: DmlMethod) -> Estimate:
    settings = method.settings
    assert settings.basis != "flexible", "the config refuses it for this method"
    basis = Basis(trial.sample.v, settings.basis, settings.spline_df)
    arguments = (trial.sample, basis.checked(trial.sample.v), method.learners, settings.dml.folds, settings.clip)
    if settings.bootstrap:
        cate, ate = bootstrap_dml(*arguments, settings.dml.resamples, trial.seed, settings.dml.copies == "together")
    else:
        cate, ate = fit_dml(*arguments, trial.seed)
    regressors = basis(trial.at.v)
    return Estimate(
        effect=cate.effect(regressors),
        stderr=cate.stderr(regressors),
        ate=float(ate.coefficients[0]),
        ate_stderr=float(np.sqrt(ate.covariance[0, 0])),
        heterogeneity_p=cate.heterogeneity_test().p_value if trial.at.v.size else np.nan,
    ).with_bands(cate.band_multipliers(regressors[: trial.locations or None], 1 - BAND_LEVELS))
