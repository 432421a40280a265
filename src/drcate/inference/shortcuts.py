"""Where a fit may do less work than the paper's counts of draws and resamples, if the user stated no count."""

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sampling import SamplingDesign

LOOKS = (64, 128, 256, 384, 512, 768)  # the draws after which a fit may stop
MONTE_CARLO_SHARE = 0.03  # of an SE. 500 resamples leave about as much error in the SE itself
RUNS = 8  # of consecutive draws, whose means show the autocorrelation

LEAST_ROWS_FOR_LIMIT = 5000
LARGEST_LEVERAGE = 0.01  # the limit is short of the bootstrap's variance by up to about twice the leverage
MOST_PRODUCTS = 10_000_000  # in one resample's Gram matrix, with which 500 take a third of a second
MOST_INFLUENCES = 50_000_000  # numbers, which are held at once


def is_precise(per_draw: Matrix, sampling_variances: Array) -> bool:
    """Returns whether the Monte Carlo error of each column's mean over the draws is small beside its SE."""
    count, variances = len(per_draw), per_draw.var(axis=0, ddof=1)
    if not (moves := variances > 0).any():
        return True
    of_runs = per_draw[: count - count % RUNS].reshape(RUNS, count // RUNS, -1).mean(axis=1).var(axis=0, ddof=1)
    # So few runs give a rough variance, so the columns share one factor for their autocorrelation.
    inflation = max(1.0, float(np.mean(of_runs[moves] / variances[moves])) * (count // RUNS))
    return bool(np.all(inflation * variances / count <= MONTE_CARLO_SHARE**2 * (sampling_variances + variances)))


def may_take_limit(rows: int, coefficients: int) -> bool:
    return rows >= LEAST_ROWS_FOR_LIMIT and rows * coefficients <= MOST_INFLUENCES


def resamples_are_dear(rows: int, terms: int) -> bool:
    return rows * terms**2 > MOST_PRODUCTS


def limit_agrees(leverages: PerRow, design: SamplingDesign) -> bool:
    """Returns whether the limit is like the bootstrap, as it is where no row or cluster counts for much."""
    return bool(design.cluster_sums(leverages).max() <= LARGEST_LEVERAGE)
