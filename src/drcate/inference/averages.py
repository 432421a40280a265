"""Each arm's mean by group, with the estimator's two variance terms, and the contrasts between the arms."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logit

from drcate.core.arrays import Array, Matrix
from drcate.core.sample import Sample
from drcate.core.seeds import random_stream
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection
from drcate.inference.resampling import resample_weights, resamples_at_once
from drcate.inference.stages.least_squares import covariance_of
from drcate.inference.treatments.arms import Parts, TargetPopulation, arm_ratios

Scale = Literal["difference", "ratio", "odds_ratio"]


class Contrasts(NamedTuple):
    """On the scale on which limits are symmetric, which for a ratio is its logarithm."""

    values: Array
    slopes: Matrix  # with respect to the arms' means


def estimate_arm_means(fit: DoublyRobustFit, sample: Sample, target: TargetPopulation, groups: Array) -> Projection:
    """Its coefficients are the control means of the groups, then their treated means. NaN where one has no rows."""
    rows = len(groups)
    members = csr_array((sample.design.row_weights(rows), (np.arange(rows), groups)))

    def means(parts: Parts, counts: Array | float = 1.0) -> Array:
        """(draws or resamples, coefficients)"""
        of_arms = [
            sum(total(counts * top) / total(counts * bottom) for top, bottom in ratios(parts, arm)) for arm in (0, 1)
        ]
        return np.hstack(np.broadcast_arrays(*of_arms))

    def ratios(parts: Parts, arm: int) -> list[tuple[Array, Array]]:
        return arm_ratios(sample.y, sample.t, parts, target, arm)

    def total(values: Array) -> Array:
        return np.atleast_2d(values) @ members

    mean_parts, rng = fit.mean_arm_parts, random_stream(fit.seed, "bootstrap", "whole")
    sizes = np.diff([*range(0, fit.resamples, resamples_at_once(sample.design, rows)), fit.resamples])
    with np.errstate(divide="ignore", invalid="ignore"):
        (estimate,) = means(mean_parts)
        per_draw = np.vstack([means(parts) for parts in fit.kept_arm_parts()])
        per_resample = np.vstack([means(mean_parts, resample_weights(sample.design, rows, k, rng)) for k in sizes])
        unknown = np.zeros((2, len(estimate)))
        if fit.unknown_offsets is not None and target != "overlap":
            # The rows with no chance of treatment lack the treated mean, and the others the control mean.
            population, count = ratios(mean_parts, 0)[0][1], len(estimate) // 2
            unknown[0, count:], unknown[1, :count] = total(fit.unknown_offsets.T * population) / total(population)
            unknown[0] *= target != "treated"
            unknown[1] *= target != "control"
    return Projection(
        estimate, _covariance_with_gaps(per_resample), covariance_of(per_draw), 0, unknown.T @ unknown, sample.design.df
    )


def contrast(means: Array, scale: Scale) -> Contrasts:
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
