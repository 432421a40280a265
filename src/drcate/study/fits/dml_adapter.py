"""Debiased machine learning, with its own standard errors or with the bootstrap's."""

from typing import TYPE_CHECKING

from drcate.competitors.dml import bootstrap_dml, fit_dml
from drcate.study.fits.projected import basis_of, projected
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.competitor_methods import DmlMethod


def fit(trial: Trial, method: "DmlMethod") -> Estimate:
    settings = method.settings
    basis = basis_of(trial, settings)
    arguments = (trial.sample, basis.checked(trial.sample.v), method.learners, settings.dml.folds, settings.clip)
    if settings.bootstrap:
        together = settings.dml.copies == "together"
        return projected(trial, basis, *bootstrap_dml(*arguments, settings.dml.resamples, trial.seed, together), {})
    return projected(trial, basis, *fit_dml(*arguments, trial.seed), {})
