"""Smooths a dose-response curve, whose coefficients and their covariance are known.

The curve is given many Gaussian-process priors, from nearly a parabola to rough, and each counts by its marginal
likelihood. The estimate is then linear in the coefficients. What the posterior's spread has beyond that estimate's own
variance is the allowance for its bias (Wahba 1983; Nychka 1988).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from drcate.core.arrays import Array, Covariance, Matrix
from drcate.core.doses import DoseBasis

LENGTHS = (0.08, 0.16, 0.32, 0.64, 1.28)  # as shares of the range of the doses on their own scale, or of their ranks
AMPLITUDES = np.geomspace(2, 2000, 19)  # in SEs of a coefficient
STEP_AMPLITUDES = (0, 10, 100)


class Smoother(NamedTuple):
    matrix: Matrix  # from the coefficients to the smoothed ones
    allowance: Covariance


def smoother_for(coefficients: Array, covariance: Covariance, basis: DoseBasis) -> Smoother:
    size, rough = len(coefficients), slice(basis.unsmoothed, None)
    noise, with_rough = covariance[rough, rough], covariance[:, rough]
    if not len(noise) or not (scale := np.trace(noise) / len(noise)):
        return Smoother(np.eye(size), np.zeros((size, size)))
    priors = np.array([scale * amplitude**2 * shape for shape in _shapes(basis) for amplitude in AMPLITUDES])
    if (steps := basis.from_steps[rough]).size:
        shape = steps @ steps.T / np.sum(steps**2)
        priors = np.concatenate([priors + scale * amplitude**2 * shape for amplitude in STEP_AMPLITUDES])
    totals = priors + noise + 1e-9 * scale * np.eye(len(noise))
    precisions = np.linalg.inv(totals)
    weights = softmax(-(precisions @ coefficients[rough] @ coefficients[rough] + np.linalg.slogdet(totals)[1]) / 2)

    shrinkage = with_rough @ np.tensordot(weights, precisions, 1)
    matrix = np.eye(size) - shrinkage @ np.eye(size)[rough]
    spreads = (with_rough @ precisions - shrinkage) @ coefficients[rough]
    posterior = covariance - shrinkage @ with_rough.T + spreads.T * weights @ spreads
    values, vectors = np.linalg.eigh(posterior - matrix @ covariance @ matrix.T)
    return Smoother(matrix, vectors * values.clip(min=0) @ vectors.T)


def _shapes(basis: DoseBasis) -> Iterator[Covariance]:
    """Covariances of the coefficients that are smoothed, each with the trace 1."""
    from_knots = basis.from_knots[basis.unsmoothed :]
    for places in (basis.scale(basis.knots), np.mean(basis.interval(basis.knots), axis=0)):
        for length in LENGTHS:
            distances = np.abs(np.subtract.outer(places, places)) / (length * np.ptp(places))
            for kernel in (np.exp(-(distances**2) / 2), (1 + distances) * np.exp(-distances)):
                shape = from_knots @ kernel @ from_knots.T
                yield shape / np.trace(shape)
