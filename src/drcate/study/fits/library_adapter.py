"""The library's own defaults: `BayesianDRLearner`, without its checks on a user's frames."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drcate.core.folds import Fold
from drcate.core.sample import Sample
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.automatic import has_few_chains
from drcate.estimator.fitting.fitted_models import ROLES, FittedModels
from drcate.estimator.fitting.recipes import make_recipe
from drcate.inference.doubly_robust import DoublyRobustFit, IsPrecise
from drcate.inference.projection import multiplier
from drcate.inference.scores import NuisanceDraws
from drcate.inference.stages.basis import Basis
from drcate.study.fits.assembled import estimate_of, settings_of
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


class SharedModels(FittedModels):
    """Takes its draws at once and keeps them, for the other methods that have the same models."""

    def __init__(self, recipe: FitRecipe, sample: Sample) -> None:
        super().__init__(recipe, sample)
        self._drawn = {fold.name: list(FittedModels.batches(self, fold)) for fold in recipe.folds(sample)}

    def batches(self, fold: Fold, is_precise: IsPrecise = lambda: False) -> Iterator[NuisanceDraws]:
        return iter(self._drawn[fold.name])


def shared_models(trial: Trial, recipe: FitRecipe, sample: Sample, *others: object) -> SharedModels:
    """`others` are any further settings that the draws depend on."""
    assert recipe.models
    settings, few_chains = recipe.settings, has_few_chains(sample, recipe.basis.is_posterior)
    name = "library", *recipe.models.values(), settings.draws, settings.sample_split, few_chains, *others
    return trial.shared(name, lambda: SharedModels(recipe, sample))


def fit(trial: Trial, method: "Method") -> Estimate:
    sample, settings = trial.sample, settings_of(trial, method)
    models = {role: getattr(method.settings, f"{role}_model") for role in ROLES}
    recipe = make_recipe(sample, settings, models, sample.x.shape[1])
    assembled = assemble_fit(sample, recipe, shared_models(trial, recipe, sample))
    estimate, column = estimate_of(trial, method, recipe, assembled), method.group_column
    return estimate if column is None else _by_group(estimate, assembled.fit, column, trial, method.level)


def _by_group(estimate: Estimate, fit: DoublyRobustFit, column: int, trial: Trial, level: float) -> Estimate:
    """As `Effects.group_effects` gives it."""
    groups, basis = fit.sample.x[:, [column]], Basis(fit.sample.x[:, [column]])
    projection, at = fit.project(basis, groups), trial.at.x[:, [column]]
    effect, stderr = projection.moments(basis(at))
    wide = np.array([multiplier(1 - level, df) for df in fit.sample.design.df_in(groups[:, 0].astype(int))])
    half_width = wide[at[:, 0].astype(int)] * stderr
    estimate = replace(estimate, effect=effect, stderr=stderr, lower=effect - half_width, upper=effect + half_width)
    without_bands = replace(estimate, band_multiplier=np.nan, band_multipliers=None)
    return replace(without_bands, heterogeneity_p=projection.heterogeneity_test().p_value)
