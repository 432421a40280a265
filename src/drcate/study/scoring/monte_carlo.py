"""The Monte Carlo error of a measure, which comes from two draws: of the replicates, and of the locations.

Each draw is resampled by itself. A measure keeps its deviations under that resampling, and not only their size, so that
any smooth function of several measures gets a paired SE. A replicate that lacks a score is left out.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from drcate.core.arrays import Array

REPLICATE_RESAMPLES, LOCATION_RESAMPLES = 200, 40
NUDGE = 1e-4
LEAST_SHARE_OF_REPEATS = 0.1  # of a bootstrap variance. It is 0.4 for a mean, and 0 for a maximum
FIXED_LOCATIONS = np.zeros((2, 0))


class Measured(NamedTuple):
    value: float
    mcse: float


class Performance(NamedTuple):
    """A performance is a measure's value, with deviations whose squares add up to its Monte Carlo variance."""

    value: float
    replicates: Array  # the places of those that it is over
    by_replicate: Array
    # The first row has the locations' deviations. They are partly the replicates' luck, which `by_replicate` counts
    # already, so the second row has deviations of the same size that are luck alone.
    by_location: Array = FIXED_LOCATIONS
    resampling: str = "jackknife"  # only deviations of one kind can be paired

    @property
    def replicate_variance(self) -> float:
        return float(self.by_replicate @ self.by_replicate)

    @property
    def location_variance(self) -> float:
        with_luck, luck = np.sum(self.by_location**2, axis=1)
        return float(np.maximum(with_luck - luck, 0))

    @property
    def mcse(self) -> float:
        return math.sqrt(self.replicate_variance + self.location_variance)

    def at_fixed_locations(self) -> "Performance":
        return self._replace(by_location=FIXED_LOCATIONS)

    def with_unknown_error(self) -> "Performance":
        """Returns the measure without an SE, for when the locations cannot show how far others would move it."""
        return self._replace(by_location=np.full((2, self.by_location.shape[1] or 1), np.nan))


UNKNOWN = Performance(np.nan, np.arange(0), np.full(1, np.nan))


def paired(value: float, terms: Sequence[tuple[float, Performance]]) -> Performance:
    """Returns a function of measures on the same replicates, by the delta method. Each term comes with its slope."""
    with np.errstate(invalid="ignore"):
        by_replicate = np.sum([slope * term.by_replicate for slope, term in terms], axis=0)
        moved = [slope * term.by_location for slope, term in terms if term.by_location.size]
        by_location = np.sum(moved, axis=0) if moved else FIXED_LOCATIONS
    return terms[0][1]._replace(value=value, by_replicate=by_replicate, by_location=by_location)


def jackknife(
    function: Callable[..., Array], *scores: Array, at_each: Callable[..., Iterable[Array]] = lambda *means: means
) -> Performance:
    """Returns the measure that `function` makes of the scores' means, by leaving out each replicate and each location.

    A score has a row for each replicate, and may have a column for each location. `at_each` turns its means over the
    replicates into the values at each location, whose means `function` then takes. Leaving one out is a subtraction.
    """
    by_location = [values.reshape(len(values), math.prod(values.shape[1:])) for values in scores]
    used = np.flatnonzero(~np.any([np.isnan(values).any(axis=1) for values in by_location], axis=0))
    if not (count := len(used)):
        return UNKNOWN
    present = [values[used] for values in by_location]

    def measure(means: Iterable[Array]) -> Array:
        return function(*(values.mean(axis=-1) for values in at_each(*means)))

    def location_deviations(weights: Array) -> Array:
        at_locations = at_each(*(weights @ values / weights.sum() for values in present))
        return _deviations(function(*map(_without_each, at_locations)))

    with np.errstate(all="ignore"):
        value = float(measure(values.mean(axis=0) for values in present))
        found = Performance(value, used, _deviations(measure(map(_without_each, present))))
        if present[0].shape[1] == 1:
            return found
        deviations = location_deviations(np.ones(count))
        luck = (location_deviations(1 + NUDGE * (-1) ** np.arange(count)) - deviations) / NUDGE
    return found._replace(by_location=np.array([deviations, luck]))


def average(values: Array) -> Performance:
    return jackknife(lambda means: means, values)


def median(values: Array) -> Performance:
    """Returns the replicates' median. Its SE is the bootstrap's, in closed form (Maritz and Jarrett 1978)."""
    used = np.flatnonzero(~np.isnan(values))
    if not (count := len(used)):
        return UNKNOWN
    ordered, middle = np.sort(values[used]), float(np.median(values[used]))
    chances = np.diff(betainc((count + 1) / 2, (count + 1) / 2, np.arange(count + 1) / count))
    mcse = np.sqrt(chances @ (ordered - chances @ ordered) ** 2) if count > 1 else np.nan
    sides = np.sign(values[used] - middle)
    return Performance(middle, used, mcse * sides / (np.linalg.norm(sides) or 1))


def bootstrapped(statistic: Callable[[Array, Array | slice], float], replicates: int, locations: int) -> Performance:
    """Returns a measure for which the jackknife may fail, such as a quantile.

    `statistic` takes the numbers of some replicates and of some locations. `locations` is 0 if they are fixed.
    """
    if not replicates:
        return UNKNOWN
    everyone, everywhere = np.arange(replicates), slice(None)
    by_replicate = [statistic(some, everywhere) for some in resamples(replicates, REPLICATE_RESAMPLES)]
    by_location = [statistic(everyone, some) for some in resamples(locations, LOCATION_RESAMPLES)]
    without_repeats = [statistic(everyone, np.unique(some)) for some in resamples(locations, LOCATION_RESAMPLES)]
    found = Performance(
        statistic(everyone, everywhere),
        everyone,
        _spread(by_replicate or [np.nan]),
        np.outer([1, 0], _spread(by_location)) if by_location else FIXED_LOCATIONS,
        "bootstrap",
    )
    return found.with_unknown_error() if is_extreme(np.array([by_location]), np.array([without_repeats])) else found


def is_extreme(resampled: Array, without_repeats: Array) -> bool:
    """Returns whether a statistic is, like a maximum, all but unmoved when a location is drawn a second time.

    The bootstrap then gives about half of its SE. Each argument has a column for each resample of the locations.
    """
    if resampled.shape[1] < 2:
        return False
    with np.errstate(invalid="ignore"):
        of_repeats, in_all = (np.nansum(part.var(axis=1)) for part in (resampled - without_repeats, resampled))
    varies = in_all > 1e-24 * np.nansum(resampled[:, 0] ** 2)
    return bool(varies and of_repeats < LEAST_SHARE_OF_REPEATS * in_all)


def with_resampled_locations(statistic: Callable[[Array | slice], Array], locations: int) -> Array:
    """Returns each replicate's statistic of its locations, as a score whose columns stand in for those locations.

    A row's mean is the statistic, and the jackknife over the columns gives its bootstrap variance. `locations` is 0 if
    they are fixed.
    """
    values = statistic(slice(None))[:, None]
    if not (resampled := [statistic(some) for some in resamples(locations, LOCATION_RESAMPLES)]):
        return values
    with np.errstate(invalid="ignore"):
        spread = np.transpose(resampled - np.mean(resampled, axis=0))
    return values + np.sqrt(LOCATION_RESAMPLES) * np.nan_to_num(spread, posinf=0, neginf=0)


def resamples(size: int, count: int) -> Iterable[Array]:
    """Yields the same resamples in every call, so that an SE is a function of the results alone."""
    rng = np.random.default_rng(0)
    return (rng.integers(size, size=size) for _ in range(count if size > 1 else 0))


def _without_each(values: Array) -> Array:
    return (values.sum(axis=0) - values) / (len(values) - 1)


def _deviations(without_each: Array) -> Array:
    return (without_each.mean() - without_each) * np.sqrt(1 - 1 / len(without_each))


def _spread(resampled: list[float]) -> Array:
    with np.errstate(invalid="ignore"):
        return (np.array(resampled) - np.mean(resampled)) / np.sqrt(len(resampled))
