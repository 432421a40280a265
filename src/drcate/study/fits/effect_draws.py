"""The estimate of a method that has a posterior of the effect itself."""

from drcate.core.arrays import Array
from drcate.nuisance.diagnostics import Diagnostics
from drcate.study.fits.trial import Estimate, Trial


def from_effect_draws(trial: Trial, effects: Array, diagnostics: dict[str, Diagnostics]) -> Estimate:
    averages = effects[:, trial.locations :].mean(axis=1)
    return Estimate(
        effect=effects.mean(axis=0),
        stderr=effects.std(axis=0, ddof=1),
        ate=averages.mean(),
        ate_stderr=averages.std(ddof=1),
        diagnostics=diagnostics | {"average effect": Diagnostics.of(averages[None, :, None])},
    )
