"""Performance measures, each with a jackknife Monte Carlo SE over replicates.

Locations within a replicate are correlated, so a replicate is the unit. Each measure is a function of means
over replicates, which makes leaving one out a subtraction.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array

NORMAL_95 = float(ndtri(0.975))
Scores = dict[str, Array]  # each has one entry per replicate along its first axis


class Measured(NamedTuple):
    value: float
    mcse: float


def limits(estimate: Array, stderr: Array, level: float, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The method's own where it gave them, and else normal ones. They are NaN without an SE."""
    half_width = ndtri((1 + level) / 2) * stderr
    return np.where(np.isnan(lower), estimate - half_width, lower), np.where(
        np.isnan(upper), estimate + half_width, upper
    )


def holds(truth: Array, lower: Array, upper: Array) -> Array:
    """1 or 0, and NaN where there is no interval."""
    return np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))


def score(
    estimate: Array, stderr: Array, truth: Array, pooled: bool, interval: tuple[Array, Array] | None = None
) -> Scores:
    """Reduce (replicates, points) to what the measures need. Pooled points count as one location."""
    lower, upper = interval or (estimate - NORMAL_95 * stderr, estimate + NORMAL_95 * stderr)
    error = estimate - truth
    by_location = {"error": error, "square": error**2, "stderr": stderr}
    if pooled:
        by_location = {name: values.mean(axis=1, keepdims=True) for name, values in by_location.items()}
    with np.errstate(all="ignore"):
        largest_z = np.abs(error / stderr).max(axis=1)
    covered, length = holds(truth, lower, upper).mean(axis=1), (upper - lower).mean(axis=1)
    return by_location | {"covered": covered, "largest_z": largest_z, "length": length}


def jackknife(function: Callable[..., Array], *scores: Array) -> Measured:
    """`function` takes the mean of each score, with a leading axis for the replicate that is left out."""
    count = len(scores[0])
    if not count:
        return Measured(np.nan, np.nan)
    with np.errstate(all="ignore"):
        value = function(*(values.mean(axis=0, keepdims=True) for values in scores))[0]
        without_each = function(*((values.sum(axis=0) - values) / (count - 1) for values in scores))
        return Measured(float(value), float(np.sqrt((count - 1) * np.var(without_each))))


def mean(values: Array) -> Measured:
    return jackknife(lambda means: means, values)


def rmse(square: Array) -> Array:
    return np.sqrt(square.mean(axis=1))


def measure(scores: Scores, points_per_location: int) -> dict[str, Measured]:
    """`points_per_location` is 1 for fixed locations, and n for pooled ones."""
    count = len(scores["covered"]) * points_per_location

    def se_ratio(stderr: Array, error: Array, square: Array) -> Array:
        variance = (square - error**2) * count / (count - 1) if count > 1 else np.nan
        return (stderr / np.sqrt(variance)).mean(axis=1)

    ratio = jackknife(se_ratio, scores["stderr"], scores["error"], scores["square"])
    return {
        "rmse": jackknife(rmse, scores["square"]),
        "se_ratio": ratio if count > 2 else Measured(ratio.value, np.nan),  # leaving out one of two leaves no sd
        "coverage": mean(scores["covered"]),
        "abs_bias": jackknife(lambda error: np.abs(error).mean(axis=1), scores["error"]),
        "mean_se": mean(scores["stderr"].mean(axis=1)),
    }


def measure_average(estimate: Array, lower: Array, upper: Array, truth: Array | float) -> dict[str, Measured]:
    """Of the average effect, which has one estimate in each replicate."""
    return {
        "ate_bias": mean(estimate - truth),
        "ate_rmse": jackknife(np.sqrt, (estimate - truth) ** 2),
        "ate_coverage": mean(holds(np.asarray(truth), lower, upper)),
    }


def compare(first: Scores, second: Scores) -> dict[str, Measured]:
    """Two methods on the same replicates. The pairing takes the data's shared luck out of the SE."""
    squares = [scores["square"].mean(axis=1, keepdims=True) for scores in (first, second)]
    return {
        "rmse_difference": jackknife(lambda a, b: rmse(a) - rmse(b), *squares),
        "rmse_ratio": jackknife(lambda a, b: rmse(a) / rmse(b), *squares),
        "coverage_difference": mean(first["covered"] - second["covered"]),
    }
