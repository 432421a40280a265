"""Plain BART: the difference between the arms in the outcome posterior that DR-BART uses."""

from drcate.core.arrays import Array
from drcate.nuisance.posterior import Diagnostics
from drcate.study.fits.methods import Method
from drcate.study.fits.posteriors import posterior_draws
from drcate.study.fits.trial import Estimate, Trial


def fit(trial: Trial, method: Method) -> Estimate:
    (outcome,) = method.nuisance_fits()
    (m0, m1), diagnostics = posterior_draws(trial, outcome)
    return from_effect_draws(trial, m1 - m0, {"outcome, whole": diagnostics})


def from_effect_draws(trial: Trial, effects: Array, diagnostics: dict[str, Diagnostics]) -> Estimate:
    averages = effects[:, trial.locations :].mean(axis=1)
    return Estimate(
        effect=effects.mean(axis=0),
        stderr=effects.std(axis=0, ddof=1),
        ate=averages.mean(),
        ate_stderr=averages.std(ddof=1),
        diagnostics=diagnostics | {"average effect": Diagnostics.of(averages[None, :, None])},
    )
