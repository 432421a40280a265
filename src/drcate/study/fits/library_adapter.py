"""The library's own defaults: `BayesianDRLearner`, without its checks on a user's frames."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from drcate.core.folds import Fold
from drcate.core.sample import Sample
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.fitted_models import ROLES, FittedModels
from drcate.estimator.fitting.recipes import make_recipe
from drcate.inference.scores import NuisanceDraws
from drcate.study.fits.assembled import estimate_of, settings_of
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


class SharedModels(FittedModels):
    """Takes its draws at once and keeps them, for the other methods that have the same models."""

    def __init__(self, recipe: FitRecipe, sample: Sample) -> None:
        super().__init__(recipe, sample)
        self._drawn = {fold.name: list(FittedModels.batches(self, fold)) for fold in recipe.folds(sample)}

    def batches(self, fold: Fold) -> Iterator[NuisanceDraws]:
        return iter(self._drawn[fold.name])


def fit(trial: Trial, method: "Method") -> Estimate:
    sample, settings = trial.sample, settings_of(trial, method)
    models = {role: getattr(method.settings, f"{role}_model") for role in ROLES}
    recipe = make_recipe(sample, settings, models, sample.x.shape[1])
    name = "library", *models.values(), settings.draws, settings.sample_split
    source = trial.shared(name, lambda: SharedModels(recipe, sample))
    return estimate_of(trial, method, recipe, assemble_fit(sample, recipe, source))
