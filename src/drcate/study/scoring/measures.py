"""Performance measures, each with a Monte Carlo SE over replicates.

Locations within a replicate are correlated, so a replicate is the unit. Most measures are functions of means over
replicates, which makes the jackknife's leaving one out a subtraction. A replicate that lacks a score is left out of
the measures that need it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtri

from drcate.core.arrays import Array

NORMAL_95 = float(ndtri(0.975))
RESAMPLES = 200
Scores = dict[str, Array]  # each has one entry per replicate along its first axis


class Measured(NamedTuple):
    value: float
    mcse: float


class Counted(NamedTuple):
    measured: Measured
    replicates: int  # that it is over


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
        covered, length = (
            np.nansum(values, axis=1) / np.sum(~np.isnan(values), axis=1)
            for values in (holds(truth, lower, upper), upper - lower)
        )
    return by_location | {"covered": covered, "largest_z": largest_z, "length": length}


def complete(*scores: Array) -> list[Array]:
    """Of the replicates that have them all."""
    lacking = np.any([np.isnan(values).any(axis=tuple(range(1, values.ndim))) for values in scores], axis=0)
    return [values[~lacking] for values in scores] if lacking.any() else list(scores)


def jackknife(function: Callable[..., Array], *scores: Array) -> Measured:
    """`function` takes the mean of each score, with a leading axis for the replicate that is left out."""
    return of_means(function, *scores).measured


def of_means(function: Callable[..., Array], *scores: Array) -> Counted:
    present = complete(*scores)
    if not (count := len(present[0])):
        return Counted(Measured(np.nan, np.nan), 0)
    with np.errstate(all="ignore"):
        value = function(*(values.mean(axis=0, keepdims=True) for values in present))[0]
        without_each = function(*((values.sum(axis=0) - values) / (count - 1) for values in present))
        return Counted(Measured(float(value), float(np.sqrt((count - 1) * np.var(without_each)))), count)


def bootstrapped(function: Callable[[Array], float], count: int) -> Counted:
    """`function` takes the numbers of some of `count` replicates. The jackknife would fail for one such as a median."""
    if not count:
        return Counted(Measured(np.nan, np.nan), 0)
    rng = np.random.default_rng(0)  # a fixed stream makes the SE a function of the results alone
    resampled = [function(rng.integers(count, size=count)) for _ in range(RESAMPLES if count > 1 else 0)]
    with np.errstate(invalid="ignore"):
        return Counted(Measured(function(np.arange(count)), float(np.std(resampled or np.nan))), count)


def average(values: Array) -> Counted:
    return of_means(lambda means: means, values)


def mean(values: Array) -> Measured:
    return average(values).measured


def median(values: Array) -> Counted:
    """Its SE is the bootstrap's, in closed form (Maritz and Jarrett 1978)."""
    ordered = np.sort(complete(values)[0])
    if not (count := len(ordered)):
        return Counted(Measured(np.nan, np.nan), 0)
    chances = np.diff(betainc((count + 1) / 2, (count + 1) / 2, np.arange(count + 1) / count))
    mcse = np.sqrt(chances @ (ordered - chances @ ordered) ** 2) if count > 1 else np.nan
    return Counted(Measured(float(np.median(ordered)), float(mcse)), count)


def rmse(square: Array) -> Array:
    return np.sqrt(square.mean(axis=1))


def measure(scores: Scores, points_per_location: int) -> dict[str, Measured]:
    return {name: own.measured for name, own in point_measures(scores, points_per_location).items()}


def point_measures(scores: Scores, points_per_location: int) -> dict[str, Counted]:
    """`points_per_location` is 1 for fixed locations, and n for pooled ones."""
    return {
        "rmse": of_means(rmse, scores["square"]),
        "se_ratio": se_ratio(scores["stderr"], scores["error"], scores["square"], points_per_location),
        "coverage": average(scores["covered"]),
        "abs_bias": of_means(lambda error: np.abs(error).mean(axis=1), scores["error"]),
        "mean_se": average(scores["stderr"].mean(axis=1)),
    }


def se_ratio(stderr: Array, error: Array, square: Array, points_per_location: int = 1) -> Counted:
    def ratio(count: int, stderr: Array, error: Array, square: Array) -> Array:
        variance = (square - error**2) * count / (count - 1) if count > 1 else np.nan
        return (stderr / np.sqrt(variance)).mean(axis=1)

    count = len(complete(stderr, error)[0]) * points_per_location
    found = of_means(functools.partial(ratio, count), stderr, error, square)
    # Leaving out one of two leaves no sd.
    return found if count > 2 else found._replace(measured=Measured(found.measured.value, np.nan))


def measure_average(estimate: Array, lower: Array, upper: Array, truth: Array | float) -> dict[str, Measured]:
    return {name: own.measured for name, own in average_measures(estimate, lower, upper, truth).items()}


def average_measures(estimate: Array, lower: Array, upper: Array, truth: Array | float) -> dict[str, Counted]:
    """Of the average effect, which has one estimate in each replicate."""
    return {
        "ate_bias": average(estimate - truth),
        "ate_rmse": of_means(np.sqrt, (estimate - truth) ** 2),
        "ate_coverage": average(holds(np.asarray(truth), lower, upper)),
    }


def compare(first: Scores, second: Scores) -> dict[str, Measured]:
    """Two methods on the same replicates. The pairing takes the data's shared luck out of the SE."""
    squares = [scores["square"].mean(axis=1, keepdims=True) for scores in (first, second)]
    return {
        "rmse_difference": jackknife(lambda a, b: rmse(a) - rmse(b), *squares),
        "rmse_ratio": jackknife(lambda a, b: rmse(a) / rmse(b), *squares),
        "coverage_difference": mean(first["covered"] - second["covered"]),
    }
