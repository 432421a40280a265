"""The causal forest."""

from typing import TYPE_CHECKING

from drcate.competitors.causal_forest import fit_causal_forest
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def fit(trial: Trial, method: "Method") -> Estimate:
    effect, stderr = fit_causal_forest(trial.sample, trial.at.v, method.settings.cf, trial.seed)
    return Estimate(effect, stderr, ate=effect[trial.locations :].mean())
