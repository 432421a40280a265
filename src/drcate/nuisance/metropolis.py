"""Exact draws of a binary GLM by independence Metropolis. In large samples its normal approximation is nearly right."""

import math

import numpy as np
from scipy.special import log_ndtr

from drcate.core.arrays import Array, Matrix, PerRow, batches
from drcate.core.threads import stop_if_asked

PROPOSAL_DF = 100  # Student's t: its tails are heavier than the posterior's, so that the chain cannot stick out there
BURN_IN = 20
TRIAL_PROPOSALS = 100


def draw_by_metropolis(
    regressors: Matrix,
    y: PerRow,
    probit: bool,
    prior_scale: Array,
    center: Array,
    factor: Matrix,
    draws: int,
    seed: int,
    least: float,
    copies: PerRow | None = None,
) -> Array | None:
    """(draws, coefficients), or None if under the share `least` of the proposals is accepted."""
    rng, count = np.random.default_rng(seed), BURN_IN + max(draws, TRIAL_PROPOSALS)
    steps = rng.standard_normal((count, len(center))) / np.sqrt(rng.chisquare(PROPOSAL_DF, (count, 1)) / PROPOSAL_DF)
    proposals, thresholds = center + steps @ factor.T, -rng.standard_exponential(count)
    log_weights = (PROPOSAL_DF + len(center)) / 2 * np.log1p(np.sum(steps**2, axis=1) / PROPOSAL_DF)
    log_weights -= np.log1p((proposals / prior_scale) ** 2).sum(axis=1)
    signed = regressors * (2 * y - 1)[:, None]

    states, current, accepted = np.empty(count, int), -math.inf, 0
    for part in (range(TRIAL_PROPOSALS), range(TRIAL_PROPOSALS, count)):  # the first can end it cheaply
        log_weights[part] += _log_likelihoods(proposals[part], signed, probit, copies)
        for k in part:
            if log_weights[k] - current > thresholds[k]:
                state, current, accepted = k, log_weights[k], accepted + 1
            states[k] = state
        if accepted < least * part.stop:
            return None
    return proposals[states[BURN_IN : BURN_IN + draws]]


def _log_likelihoods(coefficients: Matrix, signed: Matrix, probit: bool, copies: PerRow | None) -> Array:
    def summed(terms: Matrix, rows: slice) -> Array:
        return terms.sum(axis=0, dtype=np.float64) if copies is None else copies[rows] @ terms

    total = np.zeros(len(coefficients))
    for rows in batches(len(signed), 8 * len(coefficients)):  # small enough to stay in the cache
        stop_if_asked()
        margins = signed[rows] @ coefficients.T
        if probit:
            total += summed(log_ndtr(margins), rows)
        else:
            # float32 is several times quicker here, and each term is right to 1e-7.
            curved = np.log(1 + np.exp(-np.abs(margins, dtype=np.float32)))
            total += summed(np.minimum(margins, 0), rows) - summed(curved, rows)
    return total
