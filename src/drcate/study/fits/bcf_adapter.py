"""The Bayesian causal forest, given the posterior mean of the propensity."""

from drcate.core.seeds import derive_seed
from drcate.nuisance.bart.bcf import draw_effects
from drcate.study.fits.bart_adapter import from_effect_draws
from drcate.study.fits.methods import Method
from drcate.study.fits.posteriors import posterior_draws
from drcate.study.fits.trial import Estimate, Trial


def fit(trial: Trial, method: Method) -> Estimate:
    (nuisance,) = method.nuisance_fits()
    (draws,), diagnostics = posterior_draws(trial, nuisance)
    propensity, settings = draws[:, trial.locations :].mean(axis=0), method.settings
    seed = derive_seed(trial.seed, "bcf")
    effects = draw_effects(settings.bcf, trial.sample, propensity, trial.at, settings.draws, seed)
    return from_effect_draws(trial, effects, {"propensity, whole": diagnostics})
