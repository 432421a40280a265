"""The causal forest."""

from drcate.competitors.causal_forest import fit_causal_forest
from drcate.study.fits.methods import Method
from drcate.study.fits.trial import Estimate, Trial


def fit(trial: Trial, method: Method) -> Estimate:
    effect, stderr = fit_causal_forest(trial.sample, trial.at.v, method.settings.cf, trial.seed)
    return Estimate(effect, stderr, ate=effect[trial.locations :].mean())
