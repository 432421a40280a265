"""Predictions for rows by fits that did not see them. A fit from given draws can only reuse those draws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.core.folds import WHOLE, Fold
from drcate.core.sample import Sample
from drcate.estimator.arguments import Arguments
from drcate.estimator.fitting import fit_on_basis, with_flexible_effect
from drcate.estimator.nuisances import FitRecipe, Nuisances
from drcate.estimator.resources import threads_for
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.treatments.binary import Draws

FOLDS = 4
DRAWS = 200  # only their mean is used
NOT_HELD_OUT = (
    "The draws were given, so they could not be refitted. Unless they are cross-fitted, this flatters the result."
)


class NuisanceMeans(NamedTuple):
    e: PerRow  # clipped
    m0: PerRow
    m1: PerRow

    def residual(self, sample: Sample) -> PerRow:
        return sample.y - np.where(sample.t == 1, self.m1, self.m0)

    def scores(self, sample: Sample) -> PerRow:
        return self.m1 - self.m0 + (sample.t - self.e) / (self.e * (1 - self.e)) * self.residual(sample)


def held_out_means(sample: Sample, fit: DoublyRobustFit, recipe: FitRecipe | None) -> NuisanceMeans:
    if recipe is None:
        parts = fit.mean_arm_parts
        e, m0, m1 = fit.row_means("propensity"), parts["m0"], parts["m1"]
    else:
        quick, sums = _quick(recipe), np.zeros((3, len(sample)))
        with threads_for(len(sample), quick.given.n_jobs):
            for draws in Nuisances(quick, sample, held_out=FOLDS).draws_for(WHOLE):
                sums += np.sum(draws, axis=1)
        e, m0, m1 = sums / quick.given.draws
    clip = max(fit.tallies[0].clip, 1e-12)
    return NuisanceMeans(e.clip(clip, 1 - clip), m0, m1)


def predicted_effects(
    sample: Sample, fit: DoublyRobustFit, recipe: FitRecipe | None, train: Array, test: Array
) -> PerRow:
    """At the `test` rows, by the same estimator on the `train` rows."""
    tally, part = fit.tallies[0], sample[train]
    given = Arguments(
        basis="flexible", spline_df=3, weighting=tally.weighting, clip=tally.clip, resamples=20, seed=fit.seed
    )
    if recipe is None:
        kept = list(tally.kept_nuisances())

        def draws_for(fold: Fold) -> Iterator[Draws]:
            return (Draws(*(values[:, train] for values in draws)) for draws in kept)

        refit, surface = fit_on_basis(part, None, given, draws_for, len(kept)), None
    else:
        quick = _quick(recipe)
        nuisances, given = Nuisances(quick, part), given.model_copy(update={"sample_split": quick.given.sample_split})
        with threads_for(len(part), quick.given.n_jobs):
            refit, surface = fit_on_basis(part, None, given, nuisances.draws_for, quick.given.draws), nuisances.surface
    if not fit.flexible:
        return fit.basis(sample.v[test]) @ refit.mean_pseudo_outcomes.regressed_on(fit.basis(part.v))
    return with_flexible_effect(refit, part, surface, recipe is not None)[0].conditional.effect(sample.v[test])


def _quick(recipe: FitRecipe) -> FitRecipe:
    return replace(recipe, given=recipe.given.model_copy(update={"draws": min(DRAWS, recipe.given.draws)}))
