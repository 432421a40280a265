"""Predictions for rows by fits that did not see them. A fit from given draws can only reuse those draws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.core.folds import WHOLE, Fold
from drcate.core.sample import Sample
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.fitted_models import FittedModels
from drcate.estimator.fitting.resources import threads_for
from drcate.estimator.fitting.sources import DrawSource, GivenDraws
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.scores import NuisanceDraws

FOLDS = 4
DRAWS, RESAMPLES = 200, 20  # only means are used
NOT_HELD_OUT = (
    "The draws were given, so they could not be refitted. Unless they are cross-fitted, this flatters the result."
)


def held_out_notes(recipe: FitRecipe) -> list[str]:
    return [] if recipe.models else [NOT_HELD_OUT]


def held_out_means(sample: Sample, fit: DoublyRobustFit, recipe: FitRecipe) -> NuisanceDraws:
    """The posterior means, with the propensity clipped. `sample` has the rows of `fit`, and may lack a covariate."""
    if not recipe.models:
        return NuisanceDraws(fit.treatment.bounded(fit.scores.propensity), fit.treatment.mean_outcome(fit.arm_parts))
    models = FittedModels(_quick(recipe), sample, held_out=FOLDS)
    propensity, outcome = (
        np.zeros(fit.scores.propensity.shape),
        np.zeros((fit.treatment.contrasts.shape[1], len(sample))),
    )
    with threads_for(len(sample), recipe.settings.n_jobs):
        for draws in models.batches(WHOLE):
            propensity += draws.propensity.sum(axis=1)
            outcome += draws.outcome.sum(axis=1)
    return NuisanceDraws(fit.treatment.bounded(propensity / models.draws), outcome / models.draws)


def held_out_effect(fit: DoublyRobustFit, recipe: FitRecipe, means: NuisanceDraws, train: Array, test: Array) -> PerRow:
    """At the `test` rows, by the same estimator on the `train` rows. `means` are the held-out ones."""
    quick, part = _quick(recipe), fit.sample[train]

    def refit() -> DoublyRobustFit:
        source: DrawSource = FittedModels(quick, part) if recipe.models else kept_draws(fit, train)
        with threads_for(len(part), recipe.settings.n_jobs):
            return assemble_fit(part, quick, source).fit

    as_one_draw = means.map(lambda values: values[:, None, train])
    scores = fit.weighting.scores(fit.treatment, part.y, part.t, as_one_draw).under(part.design)
    return recipe.basis.held_out_effect(fit, refit, scores.map(lambda own: own[..., 0, :]), train, fit.sample.v[test])


def kept_draws(fit: DoublyRobustFit, rows: Array) -> GivenDraws:
    def batches_of(fold: Fold) -> Iterator[NuisanceDraws]:
        for draws in fit.scores.nuisances_one_by_one(fit.treatment.as_arms(fit.sample.y)):
            yield draws.map(lambda values: values[..., rows[fold.test]])

    return GivenDraws(len(fit.scores.kept_nuisances), batches_of)


def _quick(recipe: FitRecipe) -> FitRecipe:
    fewer = {"draws": min(DRAWS, recipe.settings.draws or DRAWS), "resamples": RESAMPLES}
    return replace(recipe, settings=recipe.settings.model_copy(update=fewer))
