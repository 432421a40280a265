"""Burns the chains in, for as long as they disagree.

On the way it learns whether the noise is uneven or has heavy tails, as that of money and of counts does.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from drcate.core.arrays import Array, PerRow
from drcate.core.seeds import random_stream
from drcate.core.threads import together
from drcate.nuisance.additive.regressor import LIGHT_MOVES, THOROUGH_MOVES, Regressor
from drcate.nuisance.bart.additive_chain import AdditiveChain
from drcate.nuisance.bart.backfit import Moves
from drcate.nuisance.posterior import LARGEST_R_HAT, r_hat

STAGE_SWEEPS, LOOKS = 40, 20
NOISE_STAGES = 2  # after each of the first stages, the noise's pattern is learnt again

FLOOR = 0.1  # of a squared residual, as a share of their median: the logarithm would blow up those near 0
BY_CHANCE = 3.0  # a pattern counts by how far its variance exceeds this many times its posterior variance
NEGLIGIBLE = 0.02  # and this, which is a spread of 7% in the noise's sd
REACH = 3.5  # of a row's log sd from their mean
NORMAL_TAIL = 3.82  # the 99th percentile of the absolute noise, over its median
HARMLESS_TAIL = 1.5  # times that; Student's t on 5 degrees of freedom has 1.45
LEAF_ROWS_PER_TAIL, LARGEST_LEAF_SHARE = 30, 0.01


def warm_up(
    regressor: Regressor, most_sweeps: int, monitor: Callable[[AdditiveChain], Array], has_noise: bool, seed: int
) -> Moves:
    """Runs the chains in stages until they agree on what `monitor` gives. Returns the moves that they then need."""
    for stage, start in enumerate(range(0, most_sweeps, STAGE_SWEEPS)):
        sweeps = min(STAGE_SWEEPS, most_sweeps - start)
        pieces = (functools.partial(_run, regressor, k, sweeps, monitor) for k in range(len(regressor.chains)))
        seen = np.array(together(pieces))
        may_learn = has_noise and stage < NOISE_STAGES
        if may_learn and _learn_noise(regressor, not stage, random_stream(seed, "noise", stage)):
            continue
        if stage and _agree(seen):
            return LIGHT_MOVES
    return THOROUGH_MOVES


def _run(regressor: Regressor, k: int, sweeps: int, monitor: Callable[[AdditiveChain], Array]) -> list[Array]:
    chain, seen = regressor.chains[k], []
    for count in np.diff(np.linspace(0, sweeps, LOOKS + 1).astype(int)):
        regressor.advance(k, int(count), THOROUGH_MOVES)
        seen.append(monitor(chain))
    return seen


def _agree(seen: Array) -> bool:
    """Returns whether the chains of (chains, looks, rows) agree. A stage is short, so the typical row decides."""
    return len(seen) > 1 and bool(np.median(r_hat(np.moveaxis(seen, 2, 0).astype(np.float64))) < LARGEST_R_HAT)


def _learn_noise(regressor: Regressor, may_replant: bool, rng: Generator) -> bool:
    """Fits the chains to the noise that their residuals show. Returns whether that changed them."""
    residual = np.array([chain.residual[: chain.size] for chain in regressor.chains], np.float64).mean(axis=0)
    if not np.median(np.abs(residual)):
        return False
    pattern, min_leaf = _log_sd(regressor, residual, rng), _least_leaf(residual) if may_replant else 1
    if min_leaf > 1:
        regressor.replant(min_leaf)
    if pattern is not None:
        # The trees are scaled by the sd too: where outcomes vary more, as large amounts do, their means can bend more.
        at_rows, of_features = pattern
        regressor.use_noise(np.exp(-2 * at_rows.clip(-REACH, REACH)), log_tree_scale=of_features)
    return pattern is not None or min_leaf > 1


def _log_sd(regressor: Regressor, residual: PerRow, rng: Generator) -> tuple[PerRow, Array] | None:
    """Returns the noise's log sd at the rows and as all the arms' coefficients of the features, or None if it is even.

    The log squared residuals are regressed on the model's own terms. That pattern is shrunk toward even noise, and
    reaches it continuously.
    """
    fits, coefficients = regressor.smoothed(np.log(residual**2 + FLOOR * np.median(residual**2)), rng)
    fits -= fits.mean(axis=1, keepdims=True)
    log_variance = fits.mean(axis=0).astype(np.float64)
    excess = log_variance.var() - BY_CHANCE * fits.var(axis=0, ddof=1).mean() - NEGLIGIBLE
    if excess <= 0:
        return None
    factor, of_arms = np.sqrt(excess / log_variance.var()) / 2, regressor.feature_weights(coefficients)
    return factor * log_variance, factor * of_arms[regressor.forest_arms[0] != 0].mean(axis=(0, 1))


def _least_leaf(residual: PerRow) -> int:
    """Returns a leaf's fewest rows. With heavy tails, a small mean is far from normal and chains isolate outliers."""
    median, far = np.quantile(np.abs(residual), [0.5, 0.99])
    wanted = 1 + LEAF_ROWS_PER_TAIL * (far / median / NORMAL_TAIL - HARMLESS_TAIL)
    return max(1, int(min(wanted, LARGEST_LEAF_SHARE * len(residual))))
