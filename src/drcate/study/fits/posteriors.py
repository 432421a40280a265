"""Nuisance posteriors, each fitted once per data set for all the methods that use it."""

from importlib import import_module
from typing import NamedTuple

from drcate.core.arrays import Array
from drcate.core.folds import WHOLE, Fold, make_folds
from drcate.core.seeds import derive_seed
from drcate.nuisance.posterior import Diagnostics, Posterior, Role
from drcate.nuisance.regression import CoefficientDraws, LinearPosterior, Regression
from drcate.study.fits.nuisance_fit import NuisanceFit
from drcate.study.fits.trial import Trial


class PosteriorDraws(NamedTuple):
    values: Array  # at the trial's points; for a half of the sample, at the other half's rows
    diagnostics: Diagnostics


def posterior_draws(trial: Trial, fit: NuisanceFit) -> PosteriorDraws:
    def draw() -> PosteriorDraws:
        fold = _fold(trial, fit.fold)
        train, at = trial.sample[fold.train], trial.at if fold is WHOLE else trial.sample[fold.test]
        posterior: Posterior
        if fit.is_stan:
            coefficients = trial.shared(("stan", fit), lambda: stan_coefficients(trial, fit))
            posterior = LinearPosterior(Regression(fit.role, train), coefficients, fit.model.link, at)
        else:
            posterior = fit.model.posterior(fit.role, train, at, fit.draws, _seed(trial, fit.role, fold))
        return PosteriorDraws(posterior.take(fit.draws), posterior.diagnostics())

    return trial.shared(fit, draw)


def stan_coefficients(trial: Trial, fit: NuisanceFit) -> CoefficientDraws:
    fold = _fold(trial, fit.fold)
    regression = Regression(fit.role, trial.sample[fold.train])
    sampler = import_module(fit.model.module)  # most jobs find these draws on disk, and do without Stan
    return sampler.draw_coefficients(fit.model, regression, fit.draws, _seed(trial, fit.role, fold))


def _fold(trial: Trial, name: str) -> Fold:
    return next(fold for fold in make_folds(trial.sample.t, name != WHOLE.name, trial.seed) if fold.name == name)


def _seed(trial: Trial, role: Role, fold: Fold) -> int:
    return derive_seed(trial.seed, role, fold.name)
