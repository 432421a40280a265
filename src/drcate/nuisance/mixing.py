"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021), of (quantities, chains, draws).

These are ArviZ's statistics, for all quantities at once. One at a time, they took as long as Stan's sampling.
"""

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array


def r_hat(chains: Array) -> Array:
    """The worse of the values for the centre and for the spread."""
    halves = _halves(chains)
    distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.sqrt(np.fmax(*(_variance_ratio(_normal_scores(values)) for values in (halves, distances))))


def bulk_ess(chains: Array) -> Array:
    scores = _normal_scores(_halves(chains))
    _, count, draws = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * draws)
    autocovariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :draws] / draws
    within = autocovariance[:, :1] * draws / (draws - 1)
    pooled = autocovariance[:, :1] + scores.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[:, 0] = 1
    times = np.array([_correlation_time(lags) for lags in correlation])
    return count * draws / np.maximum(times, 1 / np.log10(count * draws))


def _correlation_time(correlation: Array) -> float:
    """Geyer's sum of pairs of lags, for as long as they are positive, and made to fall."""
    pairs = (correlation[:-2:2] + correlation[1:-1:2]).clip(min=0)
    kept = int(np.argmin(np.append(pairs[:-1], 0) > 0))
    return float(2 * np.minimum.accumulate(pairs[:kept]).sum() - 1 + max(correlation[2 * kept], 0))


def _variance_ratio(chains: Array) -> Array:
    draws = chains.shape[2]
    with np.errstate(divide="ignore", invalid="ignore"):  # a stuck chain has an infinite R-hat
        return (draws - 1) / draws + chains.mean(axis=2).var(axis=1, ddof=1) / chains.var(axis=2, ddof=1).mean(axis=1)


def _halves(chains: Array) -> Array:
    half = chains.shape[2] // 2
    return np.concatenate([chains[:, :, :half], chains[:, :, -half:]], axis=1)


def _normal_scores(chains: Array) -> Array:
    """Of each value's rank within its quantity. Ties share their mean rank."""
    size = chains[0].size
    by_double_rank = ndtri((np.arange(1, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty((len(chains), size))
    for values, out in zip(chains.reshape(len(chains), size), scores, strict=True):
        order = values.argsort()
        ordered = values[order]
        out[order] = by_double_rank[ordered.searchsorted(ordered, "left") + ordered.searchsorted(ordered, "right")]
    return scores.reshape(chains.shape)
