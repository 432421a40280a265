"""Kaplan and Meier's curves of each arm, and the scale of time that they give to the models.

At a tie the event comes first: a row that fails at some time was at risk of censoring only before it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import FAR, Array, Matrix, PerRow
from drcate.core.sample import Sample


class Thresholds(NamedTuple):
    """A time exceeds u if a latent normal of variance 1 exceeds its arm's threshold, a step function of u."""

    times: Array  # at which some arm's rises
    values: Matrix  # (arms, times)

    @classmethod
    def of(cls, times: Array, survivals: Matrix) -> "Thresholds":
        """Returns those that give these curves where the latent has the mean 0."""
        falls = (np.diff(survivals, prepend=1) < 0).any(axis=0)
        return cls(times[falls], -ndtri(survivals[:, falls]).clip(-FAR, FAR))

    def at(self, arm: Array | int, times: Array | float) -> Array:
        return self._from_the_start[arm, np.searchsorted(self.times, times, "right")]

    def before(self, arm: Array | int, times: Array | float) -> Array:
        return self._from_the_start[arm, np.searchsorted(self.times, times, "left")]

    def steps(self, arm: int, end: float) -> Array:
        """Returns the times before `end` at which this arm's rises."""
        return self.times[(np.diff(self._from_the_start[arm]) > 0) & (self.times < end)]

    @property
    def _from_the_start(self) -> Matrix:
        return np.pad(self.values, ((0, 0), (1, 0)), constant_values=-FAR)


class ProductLimits(NamedTuple):
    """These are each arm's chances of no event, and of no censoring, by each of the times."""

    times: Array  # all those of the rows, cut at the last
    places: Array  # of each row's among them
    event: Matrix
    censoring: Matrix

    @classmethod
    def of(cls, sample: Sample, last: float) -> "ProductLimits":
        """To be followed until `last` is no censoring."""
        time, event = sample.follow_up
        times = np.unique(np.append(np.minimum(time, last), last))
        places, arms = np.searchsorted(times, np.minimum(time, last)), sample.coding.arms
        cells, weights = sample.t.astype(int) * len(times) + places, sample.design.row_weights(len(sample))
        leaving, failing, lost = (
            np.bincount(cells, weights * rows, arms * len(times)).reshape(arms, -1)
            for rows in (1, event & (time <= last), ~event & (time < last))
        )
        at_risk = leaving[:, ::-1].cumsum(axis=1)[:, ::-1]
        return cls(times, places, _product(failing, at_risk), _product(lost, at_risk - failing))

    def pseudo_values(self, sample: Sample, expected: Matrix) -> PerRow:
        """Returns Y* under these curves, given Q at each time. An arm's mean of it is Kaplan and Meier's estimate."""
        weights = 1 / np.pad(self.censoring[:, :-1], ((0, 0), (1, 0)), constant_values=1).clip(min=1e-12)
        integrals = np.pad(expected[:, :-1] * np.diff(weights), ((0, 0), (1, 0))).cumsum(axis=1)
        own = sample.t.astype(int), self.places
        return np.where(sample.is_seen, sample.y, expected[own]) * weights[own] - integrals[own]


def _product(ending: Matrix, at_risk: Matrix) -> Matrix:
    hazards = np.divide(ending, at_risk, out=np.zeros(ending.shape), where=ending > 0)
    return np.cumprod(1 - hazards.clip(0, 1), axis=1)
