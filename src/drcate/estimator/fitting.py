"""From nuisance draws to a fit, under any basis."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drcate.checks.lack_of_fit import any_heterogeneity
from drcate.checks.overlap import without_overlap
from drcate.core.arrays import Array
from drcate.core.folds import Fold, make_folds
from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.estimator.arguments import Arguments
from drcate.inference.doubly_robust import DoublyRobustFit, fit_doubly_robust
from drcate.inference.projection import WaldTest
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inference.tally import thinned
from drcate.inference.treatments.binary import Draws
from drcate.nuisance.diagnostics import Diagnostics

if TYPE_CHECKING:
    from drcate.nuisance.additive.surface import Surface

LEAST_PRECISION_WEIGHT = 0.02  # a lower weight would slow the sampler


def fit_on_basis(
    sample: Sample,
    names: Sequence[str] | None,
    given: Arguments,
    draws_for: Callable[[Fold], Iterable[Draws]],
    draws: int,
    cautious: bool = False,
) -> DoublyRobustFit:
    """For the flexible basis this finds only the average, and `with_flexible_effect` goes on.

    A `cautious` fit takes the effect in rows without overlap to be unknown, to within about one sd of the outcome.
    """
    if given.basis == "flexible":
        sample = replace(sample, v=sample.v[:, :0])
    basis = Basis(sample.v) if given.basis == "flexible" else Basis(sample.v, given.basis, given.spline_df, names)
    fit = fit_doubly_robust(
        sample,
        basis,
        folds_of(sample, given),
        draws_for,
        weighting=given.weighting,
        clip=given.clip if sample.propensity is None else 0.0,
        resamples=given.resamples,
        seed=given.seed,
        keep=thinned(draws),
    )
    tails = without_overlap(fit.row_means("propensity")) if cautious and sample.propensity is None else None
    return fit if tails is None else fit.allowing_for(tails * sample.y.std() / 2, sample.v)


def folds_of(sample: Sample, given: Arguments) -> list[Fold]:
    """Under a design, the halves' draws are put together before the second stage, which needs whole strata."""
    return make_folds(sample.t, given.sample_split and sample.design.is_simple, given.seed)


def with_flexible_effect(
    fit: DoublyRobustFit, sample: Sample, surface: "Surface | None", sees_all: bool = True
) -> tuple[DoublyRobustFit, dict[str, Diagnostics]]:
    """`surface` is the outcome model's own effect. `sees_all` is false if the draws used covariates beyond `sample`."""
    order = _order_of_covariates(sample) if sees_all else None
    diagnostics = {}
    if not sample.v.shape[1]:
        return fit, {}
    if surface and order is not None and sample.design.weights is None and sample.clusters is None:
        effect = FlexibleEffect(surface, "outcome model", order)
    else:
        from drcate.nuisance.additive.second_stage import regress_pseudo_outcomes  # it loads the compiler

        # A pseudo-outcome's precision is about e (1 - e). Such weights keep the estimand only if V is all of X.
        e, kept = fit.row_means("propensity"), fit.kept_draws
        by_precision = order is not None and fit.tallies[0].weighting == "none"
        weights = (e * (1 - e)).clip(min=LEAST_PRECISION_WEIGHT) if by_precision else np.ones(len(e))
        surface, diagnostics["effect"] = regress_pseudo_outcomes(
            sample.v, kept, weights, derive_seed(fit.seed, "effect"), sample.clusters
        )
        effect = FlexibleEffect(surface, "second stage", np.arange(sample.v.shape[1]), df=sample.design.df)
    average = float(fit.ate.coefficients[0])
    return replace(fit, flexible=effect.with_average(average, sample.v, fit.mean_pseudo_outcomes.weights)), diagnostics


def heterogeneity_of(fit: DoublyRobustFit, sample: Sample) -> WaldTest:
    if fit.flexible:
        return any_heterogeneity(sample.v, fit.mean_pseudo_outcomes, fit.kept_draws, sample.design)
    return fit.cate.heterogeneity_test()


def _order_of_covariates(sample: Sample) -> Array | None:
    """The column of v that holds each column of x; None if V is only a part of X."""
    places = {column.tobytes(): j for j, column in enumerate(sample.v.T)}
    order = [places.get(column.tobytes(), -1) for column in sample.x.T]
    return None if -1 in order else np.array(order)
