"""Exact draws of a binary GLM by independence Metropolis. In large samples its normal approximation is nearly right."""

import math

import numpy as np
from scipy.special import log_ndtr

from drcate.core.arrays import Array, Matrix, PerRow, batches
from drcate.core.threads import stop_if_asked
from drcate.nuisance.diagnostics import Diagnostics

PROPOSAL_DF = 100  # Student's t: its tails are heavier than the posterior's, so that the chain cannot stick out there
BURN_IN = 20
PROPOSALS_AT_ONCE = 100


class Metropolis:
    """It judges its proposals only as far as draws are taken. `acceptance` is the share of the first that it took."""

    def __init__(
        self,
        regressors: Matrix,
        y: PerRow,
        probit: bool,
        prior_scale: Array,
        center: Array,
        factor: Matrix,
        draws: int,
        seed: int,
        copies: PerRow | None = None,
    ) -> None:
        rng, count = np.random.default_rng(seed), BURN_IN + max(draws, PROPOSALS_AT_ONCE)
        steps = rng.standard_normal((count, len(center)))
        steps /= np.sqrt(rng.chisquare(PROPOSAL_DF, (count, 1)) / PROPOSAL_DF)
        self._proposals, self._thresholds = center + steps @ factor.T, -rng.standard_exponential(count)
        self._log_weights = (PROPOSAL_DF + len(center)) / 2 * np.log1p(np.sum(steps**2, axis=1) / PROPOSAL_DF)
        self._log_weights -= np.log1p((self._proposals / prior_scale) ** 2).sum(axis=1)
        self._signed, self._probit, self._copies = regressors * (2 * y - 1)[:, None], probit, copies
        self._states: list[int] = []
        self._taken = BURN_IN
        self._advance()
        self.acceptance = len(set(self._states)) / len(self._states)

    @property
    def used(self) -> Array:
        return np.ones(self._proposals.shape[1], bool)

    def take(self, count: int) -> Matrix:
        start, self._taken = self._taken, min(self._taken + count, len(self._proposals))
        while len(self._states) < self._taken:
            self._advance()
        return self._proposals[self._states[start : self._taken]].astype(np.float32)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics.of(self._proposals[self._states[BURN_IN:]][None])

    def _advance(self) -> None:
        states, weights = self._states, self._log_weights
        part = range(len(states), min(len(states) + PROPOSALS_AT_ONCE, len(weights)))
        weights[part] += _log_likelihoods(self._proposals[part], self._signed, self._probit, self._copies)
        for k in part:
            current = weights[states[-1]] if states else -math.inf
            states.append(k if weights[k] - current > self._thresholds[k] else states[-1])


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
