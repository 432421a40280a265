"""Overlap and covariate balance, judged by the posterior mean propensities.

`weights` are the sizes of a representer. `t` is a contrast's assignment, or a dose.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.ranks import uniform_scores
from drcate.core.sampling import SamplingDesign
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.score import UNKNOWN_SD

EXTREME = 0.05
EXTREME_SHARE = 2 * EXTREME  # of an arm's average chance, which for two equal arms is the same limit
DESCRIBED_ROWS, DESCRIBED_CUTS = 10_000, np.linspace(0, 1, 41)
MOST_CONDITIONS, CLEARLY_BETTER = 4, 0.05
MOST_REGIONS, MINOR = 4, 0.15  # no further region is sought for so small a share of the rows
FALSE_ALARMS = 0.002  # the share of data sets in which chance alone may pass for imbalance
DOSE_RANGES = 10
NEIGHBOURS, NEIGHBOURHOOD = 3, 0.25  # rows, within so many sds of a dose


class BalanceMeasure(NamedTuple):
    name: str
    usual: float  # a common aim
    large: float

    def beyond_chance(self, balance: pd.DataFrame, stderr: Array | float) -> pd.Series:
        """Returns the weighted values that are both large, and larger than chance would leave."""
        by_chance = -ndtri(FALSE_ALARMS / (2 * max(1, len(balance)))) * stderr
        return balance["weighted"][balance["weighted"].abs() > np.maximum(self.large, by_chance)]


BETWEEN_ARMS = BalanceMeasure("Difference between the arms, in sds", 0.1, 0.25)
FROM_POPULATION = BETWEEN_ARMS._replace(name="Difference from the population, in sds")
CORRELATION = BalanceMeasure("Correlation with the dose's rank", 0.05, 0.12)  # like those of two equal arms


@dataclass(frozen=True)
class Overlap:
    control_range: tuple[float, float]
    treated_range: tuple[float, float]
    extreme_share: float
    clip: float
    clipped_share: float  # of all draws of all rows
    clipped_rows: int  # in at least one draw
    effective_control: float
    effective_treated: float

    @classmethod
    def of(cls, fit: DoublyRobustFit, weights: PerRow, propensity: PerRow, clip: float) -> "Overlap":
        design, t, clipped = fit.sample.design, fit.assignment, fit.scores.means["clipped"]

        def span(arm: int) -> tuple[float, float]:
            return float(propensity[t == arm].min()), float(propensity[t == arm].max())

        return cls(
            control_range=span(0),
            treated_range=span(1),
            extreme_share=float(design.mean(np.minimum(propensity, 1 - propensity) < EXTREME)),
            clip=clip,
            clipped_share=float(design.mean(clipped)),
            clipped_rows=design.count(clipped),
            effective_control=design.effective_rows(weights * (t == 0)),
            effective_treated=design.effective_rows(weights * (t == 1)),
        )


def possible_bias(fit: DoublyRobustFit) -> Matrix:
    """Returns the sd of the error that is left in each mean where the rows lack overlap, as (rows, means)."""
    lack = fit.treatment.lack_of_overlap(fit.sample, fit.scores.propensity)
    return lack.T * UNKNOWN_SD * fit.sample.outcome_sd


class Condition(NamedTuple):
    column: int
    is_above: bool  # or else at or under the cut
    cut: float


class Region(NamedTuple):
    conditions: list[Condition]
    rows: Array


def typical_of(marked: Array, x: Matrix) -> Iterator[Region]:
    """Yields a few regions that between them hold most of the marked rows, and few others."""
    some, left = slice(None, None, -(-len(x) // DESCRIBED_ROWS)), np.ones(len(x), bool)
    for _ in range(MOST_REGIONS if x.size else 0):
        conditions = _best_conditions(marked[some][left[some]], x[some][left[some]])
        rows = np.all([left, *((x[:, column] > cut) == is_above for column, is_above, cut in conditions)], axis=0)
        if not conditions or marked[rows].mean() < 0.5 * marked.mean() ** 0.5:
            return
        yield Region(conditions, rows)
        if marked[left := left & ~rows].sum() < MINOR * marked.sum():
            return


def _best_conditions(marked: Array, x: Matrix) -> list[Condition]:
    """Searches greedily for the best F score, in which a region's purity counts more than its size."""
    cuts = np.vstack([np.quantile(rows, DESCRIBED_CUTS, axis=0, method="inverted_cdf") for rows in (x, x[marked])])
    cuts = np.vstack([cuts, np.nextafter(cuts[len(DESCRIBED_CUTS) :], -np.inf)])
    inside, best, found = np.ones(len(x)), 0.0, list[Condition]()
    while len(found) < MOST_CONDITIONS:
        counted = np.array([inside * marked, inside])
        above = np.array([counted @ (x > cut) for cut in cuts])
        hits, sizes = np.stack([counted.sum(axis=1)[:, None] - above, above]).transpose(2, 0, 1, 3)
        scores = 1.25 * hits / (sizes + 0.25 * marked.sum()).clip(min=1)
        is_above, cut, column = np.unravel_index(scores.argmax(), scores.shape)
        if scores.max() < best + CLEARLY_BETTER:
            break
        found.append(Condition(int(column), bool(is_above), float(cuts[cut, column])))
        inside, best = inside * ((x[:, column] > cuts[cut, column]) == is_above), scores.max()
    return found


def overlap_of_arm(chance: PerRow, weights: PerRow, clip: float, design: SamplingDesign) -> dict[str, float]:
    """The chances are those of every row, and not only of the arm's own."""
    return {
        "rows": design.count(weights),
        "effective_rows": design.effective_rows(weights),
        "least_chance": chance.min(),
        "largest_chance": chance.max(),
        "extreme_share": float(design.mean(chance < EXTREME_SHARE * design.mean(chance))),
        "clipped_rows": design.count((chance < clip) & (weights > 0)),
    }


def overlap_along(t: PerRow, weights: PerRow, capped: PerRow, design: SamplingDesign) -> pd.DataFrame:
    """Returns the overlap in ranges of the dose that hold about a tenth of the rows each.

    The weights of a range should average 1. Less means that some kinds of row never get such a dose.
    """
    tops = np.unique(design.quantiles(t, np.arange(1, DOSE_RANGES + 1) / DOSE_RANGES))
    rows = [
        {
            "from": t[inside].min(),
            "to": t[inside].max(),
            "rows": design.count(inside),
            "effective_rows": design.effective_rows(weights * inside),
            "mean_weight": float(design.mean(weights, inside)),
            "largest_weight": weights[inside].max(),
            "capped_rows": design.count(capped[inside]),
        }
        for inside in np.searchsorted(tops, t) == np.arange(len(tops))[:, None]
    ]
    return pd.DataFrame(rows).set_index(["from", "to"])


def lack_data(doses: Array, t: PerRow) -> Array:
    """Returns which of the doses lie beyond those of the rows, or in a gap among them."""
    seen, reach = np.sort(t), NEIGHBOURHOOD * t.std()
    near = np.searchsorted(seen, doses + reach, "right") - np.searchsorted(seen, doses - reach)
    return (doses < seen[0]) | (doses > seen[-1]) | (near < NEIGHBOURS)


def balance_between(x: Matrix, names: list[str], t: PerRow, weights: PerRow, design: SamplingDesign) -> pd.DataFrame:
    """Returns the differences between two arms' means, over the pooled sd. Any sampling weights count throughout."""
    spread = np.sqrt(sum(design[t == arm].variance(x[t == arm].T, unbiased=True) for arm in (0, 1)) / 2)
    spread = np.where(np.ptp(x, axis=0) > 0, spread, np.inf)  # trimming may leave a covariate constant

    def difference(tilt: Array | float) -> Array:
        return (design.mean(x.T, tilt * (t == 1)) - design.mean(x.T, tilt * (t == 0))) / spread

    return _worst_first(difference(1.0), difference(weights), pd.Index(names, name="covariate"))


def balance_of_arms(
    x: Matrix, names: list[str], arms: pd.Index, weights: Matrix, population: PerRow | None, design: SamplingDesign
) -> pd.DataFrame:
    """Returns each arm's difference from the population that its weights should make it like."""
    spread = np.where(np.ptp(x, axis=0) > 0, np.sqrt(design.variance(x.T)), np.inf)
    before = [(design.mean(x.T, of_arm > 0) - design.mean(x.T)) / spread for of_arm in weights]
    after = [(design.mean(x.T, of_arm) - design.mean(x.T, population)) / spread for of_arm in weights]
    index = pd.MultiIndex.from_product([arms, names], names=["arm", "covariate"])
    return _worst_first(np.ravel(before), np.ravel(after), index)


def correlations(x: Matrix, names: list[str], t: PerRow, weights: PerRow, design: SamplingDesign) -> pd.DataFrame:
    """Returns each covariate's correlation with the dose's rank."""
    ranks = uniform_scores(t)

    def under(tilt: PerRow) -> Array:
        shares = design.shares(tilt)
        of_t, of_x = ranks - shares @ ranks, x - shares @ x
        return (shares * of_t) @ of_x / np.sqrt((shares @ of_t**2) * (shares @ of_x**2)).clip(min=1e-300)

    return _worst_first(under(np.ones(len(t))), under(weights), pd.Index(names, name="covariate"))


def _worst_first(unweighted: Array, weighted: Array, index: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame({"unweighted": unweighted, "weighted": weighted}, index)
    return table.sort_values("weighted", key=abs, ascending=False)
