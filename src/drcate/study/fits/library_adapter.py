"""The library's own defaults: `BayesianDRLearner`, without its checks on a user's frames."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drcate.estimator.arguments import Arguments
from drcate.estimator.fitting import fit_on_basis, folds_of, heterogeneity_of, with_flexible_effect
from drcate.estimator.nuisances import ROLES, FitRecipe, Nuisances
from drcate.inference.projection import multiplier
from drcate.inference.treatments.binary import Draws
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method

ARGUMENTS = ("basis", "spline_df", "weighting", "clip", "resamples", "draws", "sample_split")


def fit(trial: Trial, method: "Method") -> Estimate:
    sample, settings = trial.sample, method.settings
    given = Arguments(seed=trial.seed, **{name: getattr(settings, name) for name in ARGUMENTS})
    choices = {role: getattr(settings, f"{role}_model") for role in ROLES}

    def draw() -> tuple[Nuisances, dict[str, list[Draws]]]:
        nuisances = Nuisances(FitRecipe(choices, given, sample.x.shape[1]), sample)
        folds = folds_of(sample, given)
        return nuisances, {fold.name: list(nuisances.draws_for(fold)) for fold in folds}

    nuisances, draws = trial.shared(("library", *choices.values(), given.draws, given.sample_split), draw)
    result = fit_on_basis(sample, None, given, lambda fold: draws[fold.name], given.draws, nuisances.is_cautious)
    diagnostics = nuisances.diagnostics
    if given.basis == "flexible":
        result, of_effect = with_flexible_effect(result, sample, nuisances.surface)
        diagnostics = diagnostics | of_effect
    design = result.design(trial.at.v)
    effect, stderr = result.conditional.moments(design)
    ate, ate_stderr = float(result.ate.coefficients[0]), float(np.sqrt(result.ate.covariance[0, 0]))
    estimate = Estimate(
        effect,
        stderr,
        ate,
        ate_stderr,
        band_multiplier=result.conditional.band_multiplier(design[: trial.locations or None], alpha=0.05),
        heterogeneity_p=heterogeneity_of(result, sample).p_value,
        diagnostics=diagnostics,
    )
    if sample.clusters is None:
        return estimate
    wide = multiplier(1 - method.level, sample.design.df)
    estimate = replace(estimate, lower=effect - wide * stderr, upper=effect + wide * stderr)
    return replace(estimate, ate_lower=ate - wide * ate_stderr, ate_upper=ate + wide * ate_stderr)
