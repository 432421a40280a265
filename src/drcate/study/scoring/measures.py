"""The measures of estimates at points: how they are scored against the truth, and what is made of those scores."""

import functools

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array
from drcate.study.scoring.monte_carlo import Performance, average, jackknife, paired

NORMAL_95 = float(ndtri(0.975))
Scores = dict[str, Array]  # each has one entry per replicate along its first axis


def limits(estimate: Array, stderr: Array, level: float, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Returns the method's own limits where it gave them, and else normal ones. They are NaN without an SE."""
    half_width = ndtri((1 + level) / 2) * stderr
    lower = np.where(np.isnan(lower), estimate - half_width, lower)
    return lower, np.where(np.isnan(upper), estimate + half_width, upper)


def holds(truth: Array, lower: Array, upper: Array) -> Array:
    """Returns 1 where the interval holds the truth, 0 where it does not, and NaN where either is unknown."""
    return np.where(np.isnan(lower) | np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))


def score(
    estimate: Array, stderr: Array, truth: Array, pooled: bool, interval: tuple[Array, Array] | None = None
) -> Scores:
    """Returns what the measures need of arrays of (replicates, points). Pooled points count as one location."""
    lower, upper = interval or (estimate - NORMAL_95 * stderr, estimate + NORMAL_95 * stderr)
    error = estimate - truth
    with np.errstate(all="ignore"):
        scores = {"error": error, "square": error**2, "stderr": stderr}
        scores |= {"covered": holds(truth, lower, upper), "length": upper - lower}
        if pooled:
            scores = {name: values.mean(axis=1, keepdims=True) for name, values in scores.items()}
        return scores | {"largest_z": np.abs(error / stderr).max(axis=1)}


def rmse(scores: Scores) -> Performance:
    return jackknife(np.sqrt, scores["square"])


def pehe(scores: Scores) -> Performance:
    """Returns the mean of the replicates' own RMSEs. Each is linearised in its locations' squared errors."""
    square = scores["square"]
    each = np.sqrt(square.mean(axis=1, keepdims=True))
    return average(each + (square - each**2) / np.where(each > 0, 2 * each, 1))


def abs_bias(scores: Scores) -> Performance:
    return jackknife(lambda means: means, scores["error"], at_each=lambda error: [np.abs(error)])


def se_ratio(scores: Scores) -> Performance:
    """Returns the mean over the locations of each one's mean SE over the sd of its estimates."""
    needed, ratio = _for_se_ratio(scores), functools.partial(_se_over_sd, count := _count_with_ses(scores))
    found = jackknife(lambda means: means, *needed, at_each=lambda *means: [ratio(*means)])
    # Leaving out one of two leaves no sd.
    return found if count > 2 else found._replace(by_replicate=np.nan * found.by_replicate)


def pooled_se_ratio(scores: Scores, points: int) -> Performance:
    """Returns the mean SE over the sd of all the errors, at the `points` of every replicate."""
    return jackknife(functools.partial(_se_over_sd, _count_with_ses(scores) * points), *_for_se_ratio(scores))


def _for_se_ratio(scores: Scores) -> list[Array]:
    return [scores[name] for name in ("stderr", "error", "square")]


def _count_with_ses(scores: Scores) -> int:
    return int(np.sum(~np.isnan(scores["stderr"] + scores["error"]).any(axis=1)))


def _se_over_sd(count: int, stderr: Array, error: Array, square: Array) -> Array:
    return stderr / np.sqrt((square - error**2) * (count / (count - 1) if count > 1 else np.nan))


def difference(first: Performance, second: Performance) -> Performance:
    """Returns the first less the second, on the same replicates. Their shared luck is no part of the SE."""
    return paired(first.value - second.value, [(1, first), (-1, second)])


def ratio(first: Performance, second: Performance) -> Performance:
    """Returns the first over the second, paired as in `difference`."""
    with np.errstate(all="ignore"):
        value, slope = np.array([first.value, 1]) / second.value
        return paired(float(value), [(slope, first), (-value * slope, second)])
