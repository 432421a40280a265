"""The variance that comes from sampling the rows, under any design."""

import numpy as np

from drcate.core.arrays import Array, Covariance, Matrix
from drcate.core.sampling import SamplingDesign, totals


def resample_weights(design: SamplingDesign, rows: int, count: int, rng: np.random.Generator) -> Array:
    """How often each row counts in each of `count` bootstrap resamples.

    From a stratum of k clusters it draws k - 1, and scales them up (Rao and Wu 1988). A cluster that is alone in its
    stratum counts 0 or 2 times, so that it varies about the overall mean, which is conservative.
    """
    if design.clusters is None and design.strata is None:
        return np.array([np.bincount(drawn, minlength=rows) for drawn in rng.integers(rows, size=(count, rows))])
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
    if design.clusters is None and design.strata is None:
        return influence.T @ influence
    unit, stratum = design.units(len(influence))
    of_units, sizes = totals(unit, influence), np.bincount(stratum)
    centres = totals(stratum, of_units) * ((sizes > 1) / sizes)[:, None]
    deviations = (of_units - centres[stratum]) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum, None]
    return deviations.T @ deviations
