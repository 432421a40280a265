"""Predictions for rows by fits that did not see them. A fit from given draws can only reuse those draws."""

from collections.abc import Iterator
from dataclasses import replace

from drcate.core.arrays import Array, PerRow
from drcate.core.folds import WHOLE, Fold
from drcate.core.sample import Sample
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.fitted_models import FittedModels
from drcate.estimator.fitting.settings import threads_for
from drcate.estimator.fitting.sources import DrawSource, GivenDraws
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import NuisanceDraws

FOLDS = 4
DRAWS, RESAMPLES = 200, 20  # only means are used
NOT_HELD_OUT = (
    "The draws were given, so they could not be refitted. Unless they are cross-fitted, this flatters the result."
)


def held_out_notes(recipe: FitRecipe) -> list[str]:
    return [] if recipe.models else [NOT_HELD_OUT]


def held_out_means(sample: Sample, fit: DoublyRobustFit, recipe: FitRecipe) -> NuisanceDraws:
    """Returns posterior means, with the propensity clipped. `sample` is the fit's, but may lack a covariate."""
    if recipe.models:
        models, sums = FittedModels(_quick(recipe), sample, held_out=FOLDS), NuisanceDraws()
        with threads_for(len(sample), recipe.settings.n_jobs):
            for draws in models.batches(WHOLE):
                sums.update({name: sums.get(name, 0) + values.sum(axis=1) for name, values in draws.items()})
        means = sums.map(lambda values: values / models.draws)
    else:
        means = NuisanceDraws({name: fit.terms[name] for name in fit.scores.kept_nuisances})
    return NuisanceDraws(means, propensity=fit.treatment.bounded(means.propensity))


def held_out_parts(fit: DoublyRobustFit, sample: Sample, means: NuisanceDraws) -> tuple[PerRow, PerRow, PerRow]:
    """Returns a contrast's residuals, its outcome model's effects and its scores, under these means."""
    treatment, as_one_draw = fit.treatment, means.map(lambda values: values[:, None])
    response = fit.score.response(sample, as_one_draw).ravel()
    (scores,) = treatment.scores(response, sample.t, as_one_draw).weighted[:, 0]
    return treatment.residual(response, sample.t, means.outcome), treatment.contrasts[0] @ means.outcome, scores


def held_out_effect(fit: DoublyRobustFit, recipe: FitRecipe, means: NuisanceDraws, train: Array, test: Array) -> PerRow:
    """Returns the effect at the `test` rows, by the same estimator on the `train` rows, given held-out `means`."""
    quick, part = _quick(recipe), fit.sample[train]

    def refit() -> DoublyRobustFit:
        source: DrawSource = FittedModels(quick, part) if recipe.models else kept_draws(fit, train)
        with threads_for(len(part), recipe.settings.n_jobs):
            return assemble_fit(part, quick, source).fit

    as_one_draw = means.map(lambda values: values[:, None, train])
    scores = fit.score(part, as_one_draw, fit.score.response(part, as_one_draw)).map(lambda values: values[..., 0, :])
    return recipe.basis.held_out_effect(fit, refit, scores, train, fit.sample.v[test])


def kept_draws(fit: DoublyRobustFit, rows: Array) -> GivenDraws:
    def batches_of(fold: Fold) -> Iterator[NuisanceDraws]:
        for draws in fit.kept_draws():
            yield draws.map(lambda values: values[..., rows[fold.test]])

    return GivenDraws(fit.scores.kept_nuisances.count, batches_of)


def _quick(recipe: FitRecipe) -> FitRecipe:
    fewer = {"draws": min(DRAWS, recipe.settings.draws or DRAWS), "resamples": RESAMPLES}
    return replace(recipe, settings=recipe.settings.model_copy(update=fewer))
