"""Each arm's mean by group, with the estimator's two variance terms, and the contrasts between the arms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from drcate.core.arrays import Array, Covariance, Matrix
from drcate.core.defaults import Scale
from drcate.core.folds import WHOLE
from drcate.core.sampling import SamplingDesign
from drcate.inference.doubly_robust import DoublyRobustFit, resampler
from drcate.inference.projection import Projection
from drcate.inference.shortcuts import limit_agrees, may_take_limit
from drcate.inference.stages.least_squares import covariance_of
from drcate.inference.treatments.treatment import Target


class Contrasts(NamedTuple):
    """On the scale on which limits are symmetric, which for a ratio is its logarithm."""

    values: Array
    slopes: Matrix  # with respect to the arms' means


def estimate_arm_means(fit: DoublyRobustFit, target: Target, groups: Array) -> Projection:
    """Its coefficients are the groups' means under each arm in turn. NaN where one has no rows."""
    sample, treatment, design, rows = fit.sample, fit.treatment, fit.sample.design, len(groups)
    total, arms = design.totals_by(groups), range(treatment.of_means.shape[1])

    def ratios(parts: Matrix, arm: int) -> list[tuple[Array, Array]]:
        return treatment.arm_ratios(sample.y, sample.t, parts, target, arm)

    def means(parts: Matrix, counts: Array | float = 1.0) -> Array:
        """(draws or resamples, coefficients)"""
        of_arms = [
            sum(total(counts * top) / total(counts * bottom) for top, bottom in ratios(parts, arm)) for arm in arms
        ]
        return np.hstack(np.broadcast_arrays(*of_arms))

    mean_parts, rng = fit.arm_parts, resampler(fit.seed, WHOLE)
    sizes = np.diff([*range(0, fit.resample_count, design.resamples_at_once(rows)), fit.resample_count])
    with np.errstate(divide="ignore", invalid="ignore"):
        (estimate,) = means(mean_parts)
        per_draw = np.vstack([means(parts) for parts in kept_arm_parts(fit)])
        of_rows = None if fit.resamples else _limit([ratios(mean_parts, arm) for arm in arms], groups, design)
        if of_rows is None:
            of_rows = _covariance_with_gaps(
                np.vstack([means(mean_parts, design.resample_counts(rows, size, rng)) for size in sizes])
            )
        unknown = np.zeros((len(arms), len(arms), len(estimate) // len(arms)))  # of each offset, in each arm and group
        for arm in arms:
            if fit.unknown_offsets is not None and treatment.extrapolates(target, arm):
                population = ratios(mean_parts, arm)[0][1]
                offsets = fit.offset_loadings[arm] * fit.unknown_offsets
                unknown[:, arm] = total(offsets.T * population) / total(population)
    moves = unknown.reshape(len(arms), -1)
    return Projection(estimate, of_rows, covariance_of(per_draw), 0, moves.T @ moves, design.df)


def _limit(ratios: list[list[tuple[Array, Array]]], groups: Array, design: SamplingDesign) -> Covariance | None:
    """Of the bootstrap, for each arm's sum of ratios of totals. None where resamples would differ from it."""
    rows, count, total = len(groups), groups.max() + 1, design.totals_by(groups)
    if not may_take_limit(rows, len(ratios) * count):
        return None
    influences = np.zeros((rows, len(ratios), count))
    for arm, of_arm in enumerate(ratios):
        for top, bottom in of_arm:
            (tops,), (bottoms,) = total(top), total(bottom)
            if not (bottoms > 0).all() or not limit_agrees(design.weighted(bottom) / bottoms[groups], design):
                return None
            residuals = top - (tops / bottoms)[groups] * bottom
            influences[np.arange(rows), arm, groups] += design.weighted(residuals) / bottoms[groups]
    return design.covariance_of_totals(influences.reshape(rows, -1))


def row_scores(fit: DoublyRobustFit) -> Matrix:
    """(columns, rows): the mean scores, without the weights of the design or of the fit's own weighting."""
    arms = range(fit.treatment.of_means.shape[1])
    of_arms = [fit.treatment.arm_ratios(fit.sample.y, fit.sample.t, fit.arm_parts, "all", arm)[0][0] for arm in arms]
    return fit.treatment.of_means @ of_arms


def kept_arm_parts(fit: DoublyRobustFit) -> Iterator[Matrix]:
    for draws in fit.scores.nuisances_one_by_one(fit.treatment.as_arms(fit.sample.y)):
        parts = np.zeros(fit.arm_parts.shape)
        fit.treatment.add_arm_parts(parts, fit.sample.y, fit.sample.t, draws)
        yield parts


def contrast(means: Array, scale: Scale) -> Contrasts:
    """`means` are the groups' under the control, and then under the treatment."""
    if scale == "difference":
        values, slopes = means, np.ones(len(means))
    elif scale == "ratio":
        values, slopes = np.log(means), 1 / means
    else:
        values, slopes = logit(means), 1 / (means * (1 - means))
    differences = np.kron([-1, 1], np.eye(len(means) // 2))
    return Contrasts(differences @ values, differences * slopes)


def _covariance_with_gaps(samples: Matrix) -> Matrix:
    """A resample that lacks a small group says nothing about that group."""
    present = np.isfinite(samples)
    counts = present.sum(axis=0).clip(min=2)
    deviations = np.where(present, samples - np.where(present, samples, 0).sum(axis=0) / counts, 0) / np.sqrt(
        counts - 1
    )
    return deviations.T @ deviations
