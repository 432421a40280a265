"""The small protocol between a nuisance model and the estimator, and whether its sampler mixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array

LARGEST_R_HAT, BROKEN_R_HAT = 1.1, 2.0
SMALLEST_ESS = 50
Role = Literal["propensity", "outcome"]


@dataclass(frozen=True)
class Diagnostics:
    """These are the worst R-hat and effective sample size among what was monitored."""

    r_hat: float
    ess: float
    divergences: int = 0

    @classmethod
    def of(cls, chains: Array, divergences: int = 0, spared: float = 0.0) -> "Diagnostics":
        """Diagnoses an array of (chains, draws, quantities), apart from the worst share `spared` of the quantities."""
        moving = np.moveaxis(chains[:, :, np.ptp(chains, axis=(0, 1)) > 0], 2, 0).astype(np.float64)
        if not len(moving):
            return cls(np.inf, 1.0, divergences)
        ess = np.quantile(bulk_ess(moving), spared, method="lower")
        if len(chains) == 1:  # R-hat wants two chains: compare the halves of this one
            half = moving.shape[2] // 2
            moving = moving[:, 0, : 2 * half].reshape(-1, 2, half)
        return cls(float(np.quantile(r_hat(moving), 1 - spared, method="higher")), float(ess), divergences)

    @classmethod
    def worst(cls, found: Sequence["Diagnostics"]) -> "Diagnostics":
        return cls(max(d.r_hat for d in found), min(d.ess for d in found), sum(d.divergences for d in found))

    def __str__(self) -> str:
        mixing = f"R-hat {self.r_hat:.3f}, effective sample size {self.ess:.0f}"
        return f"{mixing}, {self.divergences} divergences" if self.divergences else mixing  # only Stan has any

    @property
    def is_broken(self) -> bool:
        """This says that the draws may not even show how far they are wrong."""
        return self.divergences > 0 or not self.r_hat < BROKEN_R_HAT

    def problems(self) -> list[str]:
        """Returns each bad value in words."""
        checks = [
            (self.r_hat <= LARGEST_R_HAT, f"R-hat {self.r_hat:.2f} (limit {LARGEST_R_HAT})"),
            (self.ess >= SMALLEST_ESS, f"effective sample size {self.ess:.0f} (least {SMALLEST_ESS})"),
            (self.divergences == 0, f"{self.divergences} divergent transitions"),
        ]
        return [words for passed, words in checks if not passed]


def r_hat(chains: Array) -> Array:
    """Returns, for (quantities, chains, draws), the worse of the R-hats of the centre and of the spread."""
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
    """Returns Geyer's sum of pairs of lags, for as long as they are positive, and made to fall."""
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
    """Returns the normal score of each value's rank within its quantity. Ties share their mean rank."""
    size = chains[0].size
    by_double_rank = ndtri((np.arange(1, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty((len(chains), size))
    for values, out in zip(chains.reshape(len(chains), size), scores, strict=True):
        order = values.argsort()
        ordered = values[order]
        out[order] = by_double_rank[ordered.searchsorted(ordered, "left") + ordered.searchsorted(ordered, "right")]
    return scores.reshape(chains.shape)


class Posterior(Protocol):
    def take(self, count: int) -> Array:
        """Returns the next draws, as (1, count, rows) of the mean of t, or (arms, count, rows) of the outcome's."""

    def diagnostics(self) -> Diagnostics:
        """Returns how well the sampler mixed. Call it after taking the draws."""
