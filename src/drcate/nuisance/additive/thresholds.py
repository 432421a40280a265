"""Bends the normal scores of a time, so that given the covariates its latent is about normal, with the variance 1.

This is stochastic EM. A short chain draws the latent's mean, and each arm's bend is then refitted to those draws.
"""

import numpy as np
from scipy.optimize import minimize

from drcate.core.arrays import FAR, Array, Matrix, PerRow
from drcate.core.moments import between_limits
from drcate.core.sample import Sample
from drcate.core.seeds import random_stream
from drcate.nuisance.additive.regressor import LIGHT_MOVES, Regressor
from drcate.nuisance.models import AdditiveBcf

PILOT, PILOT_ROWS = AdditiveBcf(trees=25, chains=1), 20_000
STAGES, DRAWS, SWEEPS = 4, 3, 7  # each stage takes so many draws, so many sweeps apart
MOST_SLOPES, EVENTS_PER_SLOPE = 8, 40
SD_OF_SLOPES, SD_OF_SCALES = 0.3, 1.0  # priors, of the logarithms: about their mean, and of that mean
# Processors differ in an optimum's last digits, which would send the chains on other paths.
PARAMETER_DECIMALS, THRESHOLD_DECIMALS = 4, 9


def bent(scores: Matrix, train: Sample, seed: int) -> Matrix:
    """Returns the thresholds, as (arms, times), for these normal scores. The `limits` of `train` are among them."""
    if len(train) > PILOT_ROWS:
        train = train[np.sort(random_stream(seed, "rows").choice(len(train), PILOT_ROWS, replace=False))]
    assert train.limits is not None
    limits, arms = train.limits.T, train.t.astype(int)
    bend = Bend([limits[1, (arms == arm) & (limits[1] < FAR)] for arm in range(len(scores))])
    regressor = Regressor(PILOT, train, False, seed, train.x[:, :0])
    (chain,), weights = regressor.chains, np.ones(len(train)) if train.copies is None else train.copies
    for _ in range(STAGES):
        means = np.empty((DRAWS, len(train)))
        for draw in means:
            regressor.advance(0, SWEEPS, LIGHT_MOVES)
            draw[:] = (chain.response - chain.residual)[: len(train)]
        bend.refit(limits, arms, means, weights)
        chain.limits[:] = bend(limits, arms).T
    return bend(scores, np.arange(len(scores))[:, None])


class Bend:
    """In each arm this is a rising broken line. Its parameters are the arms' levels and then the log slopes."""

    def __init__(self, events: list[Array]) -> None:
        """`events` has the scores of each arm's events, which place its knots."""
        pieces = [(arm, *ends) for arm, scores in enumerate(events) for ends in _ranges(scores)]
        self._arm, self._low, self._high = np.transpose(pieces)
        self._arms, self._parameters = len(events), np.zeros(len(events) + len(pieces))

    def __call__(self, scores: Array, arms: Array) -> Array:
        levels, log_slopes = np.split(self._parameters, [self._arms])
        thresholds = levels[arms] + self._ramps(scores, arms) @ np.exp(log_slopes)
        return np.where(np.abs(scores) < FAR, thresholds.round(THRESHOLD_DECIMALS), scores)

    def _ramps(self, scores: Array, arms: Array) -> Array:
        """Returns how far each score has come along each piece of its own arm, with the pieces as a last axis."""
        along = scores[..., None].clip(self._low, self._high) - np.clip(0, self._low, self._high)
        return along * ((arms[..., None] == self._arm) & (np.abs(scores[..., None]) < FAR))

    def refit(self, limits: Matrix, arms: Array, means: Matrix, weights: PerRow) -> None:
        """Takes the posterior mode, given draws of the means. They get a factor, since their scale follows the bend."""
        ramps, is_open = self._ramps(limits, arms), np.abs(limits) >= FAR
        means = means - means.mean()

        def loss(parameters: Array) -> tuple[float, Array]:
            levels, log_slopes, (log_factor,) = np.split(parameters, [self._arms, -1])
            slopes, scaled = np.exp(log_slopes), np.exp(log_factor) * means
            lower, upper = np.where(is_open, limits, levels[arms] + ramps @ slopes)[:, None] - scaled
            log_chance, at_lower, at_upper = (weights / len(means) * part for part in between_limits(lower, upper))
            spread, scales = log_slopes - log_slopes.mean(), np.array([log_slopes.mean(), log_factor])
            penalty = spread @ spread / SD_OF_SLOPES**2 + scales @ scales / SD_OF_SCALES**2
            of_slopes = slopes * (at_lower.sum(axis=0) @ ramps[0] - at_upper.sum(axis=0) @ ramps[1])
            gradient = [
                *np.bincount(arms, np.sum(at_lower - at_upper, axis=0), self._arms),
                *(of_slopes + spread / SD_OF_SLOPES**2 + scales[0] / SD_OF_SCALES**2 / len(slopes)),
                np.sum((at_upper - at_lower) * scaled) + log_factor / SD_OF_SCALES**2,
            ]
            return (penalty / 2 - log_chance.sum()) / weights.sum(), np.array(gradient) / weights.sum()

        bounds = [(-10, 10)] * self._arms + [(-3, 3)] * (len(self._arm) + 1)
        start = np.append(self._parameters, 0)
        found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-7)
        self._parameters = found.x[:-1].round(PARAMETER_DECIMALS)


def _ranges(scores: Array) -> list[tuple[float, float]]:
    """Returns pieces of the line that hold about equally many of the scores."""
    count = min(MOST_SLOPES, len(scores) // EVENTS_PER_SLOPE)
    knots = np.unique(np.quantile(scores, np.arange(1, count) / count)) if count > 1 else ()
    return list(zip([-np.inf, *knots], [*knots, np.inf], strict=True))
