"""Where the doses lie: their heaps, and the scale on which the others are about normal."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from drcate.core.arrays import Array, PerRow
from drcate.core.sampling import SamplingDesign

LEAST_HEAP, LEAST_INNER_HEAP = 0.05, 0.1  # shares of the rows. A smaller inner one is mostly a round number
MOST_INNER_HEAPS = 2
ROUNDING = (1e-11, 2e-5)  # of a float64 and of a float32, as shares of the doses' spread
NEARLY_NORMAL = 0.98  # the correlation of the doses with their normal scores


def without_rounding(t: PerRow) -> PerRow:
    """Returns the doses with those that differ only by rounding, as `after - before` gives, made equal."""
    for share in ROUNDING:
        values, which, counts = np.unique(t, return_inverse=True, return_counts=True)
        tolerance, gaps = share * np.ptp(np.quantile(values, [0.05, 0.95])), np.diff(values, prepend=-np.inf)
        starts = np.flatnonzero(gaps > tolerance)
        group, spans = np.cumsum(gaps > tolerance) - 1, np.maximum.reduceat(values, starts) - values[starts]
        # Distinct doses can be as close, but then so are their neighbours.
        is_one = (spans <= tolerance) & (20 * spans < np.minimum(gaps[starts], np.append(gaps[starts[1:]], np.inf)))
        commonest = values[np.lexsort((-counts, group))[starts]]
        t = np.where(is_one[group], commonest[group], values)[which]
    return t


def distribution(t: PerRow, design: SamplingDesign) -> tuple[Array, Array]:
    """Returns the distinct doses in order, and their shares."""
    values, which = np.unique(t, return_inverse=True)
    return values, np.bincount(which, design.shares(np.ones(len(t))))


def heaps_among(values: Array, shares: Array) -> Array:
    """Returns the doses that hold many rows, and over twice as many as each of their neighbours."""
    padded, is_end = np.pad(shares, 2), np.isin(values, values[[0, -1]])
    neighbours = np.max([padded[k : k + len(shares)] for k in (0, 1, 3, 4)], axis=0)
    is_heap = (shares >= np.where(is_end, LEAST_HEAP, LEAST_INNER_HEAP)) & (shares > 2 * neighbours)
    inner = np.flatnonzero(is_heap & ~is_end)
    is_heap[inner[np.argsort(-shares[inner], kind="stable")[MOST_INNER_HEAPS:]]] = False
    return values[is_heap]


class DoseScale(NamedTuple):
    """This is asinh((t - centre) / width), which is a logarithm far from the centre. An infinite width gives t."""

    centre: float = 0.0
    width: float = math.inf

    @classmethod
    def of(cls, t: PerRow, design: SamplingDesign) -> "DoseScale":
        """Returns the dose itself, unless pulling in one tail or both makes it much more nearly normal."""
        scores = np.linspace(-1, 1, 41) * ndtri(1 - 0.5 / len(t))
        doses, weights = design.quantiles(t, ndtr(scores)), np.exp(-(scores**2) / 4)

        def misfit(scale: DoseScale) -> float:
            (of_doses, between), (_, of_scores) = np.cov(scale(doses), scores, aweights=weights)
            return 1 - between / np.sqrt(of_doses * of_scores)

        reaches = np.ptp(np.quantile(np.unique(t), [0.25, 0.75])) * np.geomspace(1e-6, 10, 29)
        of_one_tail = (cls(end + side * r, r / 100) for end, side in ((t.min(), -1), (t.max(), 1)) for r in reaches)
        best = min([*of_one_tail, *(cls(doses[len(doses) // 2], reach) for reach in reaches[16:])], key=misfit)
        return best if misfit(cls()) > max(1 - NEARLY_NORMAL, 2 * misfit(best)) else cls()

    @property
    def is_straight(self) -> bool:
        return math.isinf(self.width)

    def __call__(self, t: Array) -> Array:
        return t if self.is_straight else np.arcsinh((t - self.centre) / self.width)

    def slopes(self, t: Array) -> Array:
        return np.ones(len(t)) if self.is_straight else 1 / np.hypot(self.width, t - self.centre)

    def doses_at(self, places: Array) -> Array:
        return places if self.is_straight else self.centre + self.width * np.sinh(places)
