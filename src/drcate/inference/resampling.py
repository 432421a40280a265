"""The variance that comes from sampling the rows, under any design."""

import numpy as np

from drcate.core.arrays import Array, Covariance, Matrix
from drcate.core.sampling import SamplingDesign, totals

MOST_AT_ONCE, DESIGNED_CELLS = 100, 20_000_000


def resamples_at_once(design: SamplingDesign, rows: int) -> int:
    """How many to ask `resample_weights` for. Those of clusters or strata take more memory."""
    return MOST_AT_ONCE if _is_by_row(design) else int(np.clip(DESIGNED_CELLS // rows, 1, MOST_AT_ONCE))


def resample_weights(design: SamplingDesign, rows: int, count: int, rng: np.random.Generator) -> Array:
    """How often each row counts in each of `count` bootstrap resamples.

    From a stratum of k clusters it draws k - 1, and scales them up (Rao and Wu 1988). A cluster that is alone in its
    stratum counts 0 or 2 times, so that it varies about the overall mean, which is conservative.
    """
    if _is_by_row(design):
        copies = np.empty((count, rows), np.uint8)  # 256 copies of one row have a chance far below 1e-300
        for resample in copies:
            resample[:] = np.bincount(rng.integers(rows, size=rows), minlength=rows)
        return copies
    unit, stratum = design.units(rows)
    sizes, order = np.bincount(stratum), np.argsort(stratum, kind="stable")
    of_draw = np.repeat(np.arange(len(sizes)), sizes - 1)
    drawn = order[(sizes.cumsum() - sizes)[of_draw] + rng.integers(sizes[of_draw], size=(count, len(of_draw)))]
    counts = np.array([np.bincount(units, minlength=len(stratum)) for units in drawn], float)
    counts *= (sizes / np.maximum(sizes - 1, 1))[stratum]
    alone = sizes[stratum] == 1
    counts[:, alone] = 2 * rng.integers(2, size=(count, alone.sum()))
    return counts[:, unit]


def covariance_of_totals(design: SamplingDesign, influence: Matrix) -> Covariance:
    """What those resamples give in the limit, for sums over the rows whose expectation is 0."""
    if _is_by_row(design):
        return influence.T @ influence
    unit, stratum = design.units(len(influence))
    of_units, sizes = totals(unit, influence), np.bincount(stratum)
    centres = totals(stratum, of_units) * ((sizes > 1) / sizes)[:, None]
    deviations = (of_units - centres[stratum]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum, None]
    return deviations.T @ deviations


def _is_by_row(design: SamplingDesign) -> bool:
    return design.clusters is None and design.strata is None
