"""From nuisance draws to a fit, under any basis."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drcate.checks.lack_of_fit import any_heterogeneity
from drcate.checks.overlap import without_overlap
from drcate.checks.uneven_noise import uneven_variance
from drcate.core.arrays import Array, PerRow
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

DRAWS_PER_SWEEP = 400  # so that more draws lengthen the second stage too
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
        keep=thinned(draws, len(sample)),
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
    variance = None if order is None else _uneven_variance(fit, sample)
    # The outcome model takes the rows as independent and equally noisy, and would chase the noisiest.
    if surface and order is not None and variance is None and sample.design.weights is None and sample.clusters is None:
        effect = FlexibleEffect(surface, "outcome model", order)
    else:
        from drcate.nuisance.additive.second_stage import regress_pseudo_outcomes  # it loads the compiler

        # Weights that depend on X keep the estimand only if V is all of X.
        kept, weights = fit.kept_draws, np.ones(len(sample)) if order is None else _precisions(fit, variance)
        surface, diagnostics["effect"] = regress_pseudo_outcomes(
            sample.v,
            kept,
            weights,
            derive_seed(fit.seed, "effect"),
            sample.clusters,
            thin=max(1, fit.tallies[0].draws // DRAWS_PER_SWEEP),
        )
        effect = FlexibleEffect(surface, "second stage", np.arange(sample.v.shape[1]), df=sample.design.df)
    average = float(fit.ate.coefficients[0])
    return replace(fit, flexible=effect.with_average(average, sample.v, fit.mean_pseudo_outcomes.weights)), diagnostics


def heterogeneity_of(fit: DoublyRobustFit, sample: Sample) -> WaldTest:
    if fit.flexible:
        return any_heterogeneity(sample.v, fit.mean_pseudo_outcomes, fit.kept_draws, sample.design)
    return fit.cate.heterogeneity_test()


def _uneven_variance(fit: DoublyRobustFit, sample: Sample) -> PerRow | None:
    parts = fit.mean_arm_parts
    residual = sample.y - np.where(sample.t == 1, parts["m1"], parts["m0"])
    return None if sample.has_binary_outcome else uneven_variance(residual, sample.x)


def _precisions(fit: DoublyRobustFit, variance: PerRow | None) -> PerRow:
    """Of the pseudo-outcomes: e (1 - e) over the outcome's variance. Overlap weights already hold the former."""
    e = fit.row_means("propensity")
    precisions = e * (1 - e) if fit.tallies[0].weighting == "none" else np.ones(len(e))
    if variance is not None:
        precisions = precisions / variance
    return (precisions / np.median(precisions)).clip(LEAST_PRECISION_WEIGHT, 1)


def _order_of_covariates(sample: Sample) -> Array | None:
    """The column of v that holds each column of x; None if V is only a part of X."""
    places = {column.tobytes(): j for j, column in enumerate(sample.v.T)}
    order = [places.get(column.tobytes(), -1) for column in sample.x.T]
    return None if -1 in order else np.array(order)
