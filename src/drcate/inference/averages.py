"""Each arm's mean by group, in any target population, with the estimator's two variance terms."""

import numpy as np

from drcate.core.arrays import Array, Covariance, Matrix
from drcate.core.folds import WHOLE
from drcate.core.sampling import SamplingDesign
from drcate.inference.doubly_robust import DoublyRobustFit, resampler
from drcate.inference.projection import Projection
from drcate.inference.shortcuts import limit_agrees, may_take_limit
from drcate.inference.stages.least_squares import covariance_of
from drcate.inference.treatments.treatment import Ratio, Target


def estimate_arm_means(fit: DoublyRobustFit, target: Target, groups: Array) -> Projection:
    """Returns the groups' means under each arm in turn, as coefficients. One is NaN where its group lacks rows."""
    t, treatment, design, rows = fit.sample.t, fit.treatment, fit.sample.design, len(groups)
    total, ratios = design.totals_by(groups), treatment.ratios(t, fit.terms, target)

    def means(ratios: list[Ratio], counts: Array | float = 1.0) -> Array:
        """Returns a line of coefficients, or one for each resample of `counts`."""
        of_ratios = [
            np.hstack([total(counts * top) / total(counts * bottom) for top, bottom in zip(*ratio, strict=True)])
            for ratio in ratios
        ]
        return np.sum(of_ratios, axis=0)

    rng = resampler(fit.seed, WHOLE)
    sizes = np.diff([*range(0, fit.resample_count, design.resamples_at_once(rows)), fit.resample_count])
    with np.errstate(divide="ignore", invalid="ignore"):
        (estimate,) = means(ratios)
        per_draw = np.vstack([means(treatment.ratios(t, terms, target)) for terms in fit.kept_terms()])
        of_rows = None if fit.resamples else _bootstrap_limit(ratios, groups, design)
        if of_rows is None:
            resampled = [means(ratios, design.resample_counts(rows, size, rng)) for size in sizes]
            of_rows = _covariance_with_gaps(np.vstack(resampled))
        count, population = len(treatment.means), ratios[0].bottom[0]
        biases = np.zeros((count, count, len(estimate) // count))  # of each source, in each mean and group
        if fit.bias_sds is not None:
            of_follow_up = fit.follow_up_sds
            for k, extrapolates in enumerate(treatment.extrapolates(target)):
                sds = fit.bias_loadings[k] * (fit.bias_sds * extrapolates + of_follow_up)
                biases[:, k] = total(sds.T * population) / total(population)
        weights = (fit.assignment == np.arange(count)[:, None]) * treatment.weights(t, fit.scores.propensity, target)[1]
        unseen = total(design.weighted(weights**2) * fit.unseen_variances) / total(weights).clip(min=1e-100) ** 2
    moves = biases.reshape(count, -1)
    return Projection(
        estimate, of_rows, covariance_of(per_draw), 0, moves.T @ moves + np.diag(unseen.ravel()), design.df
    )


def row_scores(fit: DoublyRobustFit) -> Matrix:
    """Returns the mean scores as (columns, rows), without the weights of the design or of the fit's own weighting."""
    return fit.treatment.of_means @ fit.treatment.ratios(fit.sample.t, fit.terms, "all")[0].top


def _bootstrap_limit(ratios: list[Ratio], groups: Array, design: SamplingDesign) -> Covariance | None:
    """Returns the covariance that resamples approach, or None where they would differ from it."""
    (means, rows), count, total = ratios[0].top.shape, groups.max() + 1, design.totals_by(groups)
    if not may_take_limit(rows, means * count):
        return None
    influences = np.zeros((rows, means, count))
    for ratio in ratios:
        for k, (top, bottom) in enumerate(zip(*ratio, strict=True)):
            (tops,), (bottoms,) = total(top), total(bottom)
            if not (bottoms > 0).all() or not limit_agrees(design.weighted(bottom) / bottoms[groups], design):
                return None
            residuals = top - (tops / bottoms)[groups] * bottom
            influences[np.arange(rows), k, groups] += design.weighted(residuals) / bottoms[groups]
    return design.covariance_of_totals(influences.reshape(rows, -1))


def _covariance_with_gaps(samples: Matrix) -> Matrix:
    """A resample that lacks a small group says nothing about that group."""
    present = np.isfinite(samples)
    counts = present.sum(axis=0).clip(min=2)
    deviations = np.where(present, samples - np.where(present, samples, 0).sum(axis=0) / counts, 0)
    deviations /= np.sqrt(counts - 1)
    return deviations.T @ deviations
