"""Plain BART: the difference between the arms in the outcome posterior that DR-BART uses."""

from typing import TYPE_CHECKING

from drcate.study.fits.effect_draws import from_effect_draws
from drcate.study.fits.posteriors import posterior_draws
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def fit(trial: Trial, method: "Method") -> Estimate:
    (outcome,) = method.nuisance_fits()
    (m0, m1), diagnostics = posterior_draws(trial, outcome)
    return from_effect_draws(trial, m1 - m0, {"outcome, whole": diagnostics})
