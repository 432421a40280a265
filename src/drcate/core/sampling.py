"""How the rows were sampled, and all that follows from it: means, counts, degrees of freedom, folds and resamples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from drcate.core.arrays import Array, Covariance, Matrix, PerRow
from drcate.core.folds import Fold, make_folds
from drcate.core.seeds import random_stream

MOST_RESAMPLES_AT_ONCE = 100
RESAMPLED_CELLS = 20_000_000  # at once, where there are clusters or strata
LEAST_SHARING = 1.5  # rows
HIGH_LEVERAGE = 0.3  # of a cluster, as in a category that lies in three or fewer
ROUNDING = 1e-10  # of a sum of shares


@dataclass(frozen=True)
class SamplingDesign:
    """These are the rows' weights, clusters and strata.

    Clusters and strata are numbered from 0 with no gaps, and each cluster lies within one stratum.
    The estimator and its checks call these methods and never read the fields, which tests/test_layout.py enforces.
    Unless a method says otherwise, the rows are the last axis of its arrays.
    """

    weights: PerRow | None = None
    clusters: Array | None = None
    strata: Array | None = None
    outside: Array | None = None  # in each stratum, the sampled units that have no row in this subpopulation

    def __getitem__(self, rows: Array | slice) -> "SamplingDesign":
        clusters, strata = (None if part is None else numbered(part[rows]) for part in (self.clusters, self.strata))
        outside = None if self.outside is None or self.strata is None else self.outside[np.unique(self.strata[rows])]
        return SamplingDesign(None if self.weights is None else self.weights[rows], clusters, strata, outside)

    def subpopulation(self, rows: Array) -> "SamplingDesign":
        """Returns the design of the marked rows. No stratum's number of them was fixed, so the others count too."""
        if self.strata is None or rows.all():
            return self[rows]
        part, sampled = self[rows], self.stratum_sizes(len(rows))[np.unique(self.strata[rows])]
        return replace(part, outside=sampled - np.bincount(part.units(rows.sum())[1]))

    def without_strata(self) -> "SamplingDesign":
        return replace(self, strata=None, outside=None)

    @property
    def is_weighted(self) -> bool:
        return self.weights is not None

    @property
    def is_clustered(self) -> bool:
        return self.clusters is not None

    @property
    def is_simple(self) -> bool:
        return self.weights is None and self._is_by_row

    @property
    def _is_by_row(self) -> bool:
        return self.clusters is None and self.strata is None

    def groupings(self) -> dict[str, Array]:
        """Returns each row's cluster and stratum, where the design has them."""
        both = {"clusters": self.clusters, "strata": self.strata}
        return {name: of_rows for name, of_rows in both.items() if of_rows is not None}

    def in_numbers(self) -> dict[str, float]:
        """Returns what a summary says of the design, which is nothing for a simple sample."""
        facts: dict[str, float] = {name: int(of_rows.max() + 1) for name, of_rows in self.groupings().items()}
        if self.clusters is not None:
            facts["degrees of freedom"] = int(self.df)
        if self.weights is not None:
            facts["effective rows under the weights"] = round(self.effective_rows(np.ones(len(self.weights))))
        return facts

    # Means and totals, which estimate those of the population.

    def row_weights(self, rows: int) -> PerRow:
        return np.ones(rows) if self.weights is None else self.weights

    def weighted(self, values: Array) -> Array:
        return values if self.weights is None else self.weights * values

    def shares(self, tilt: PerRow) -> PerRow:
        """Returns each row's share of the population in which it counts by `tilt`, or zeros if that is empty."""
        weights = self.weighted(1.0 * tilt)
        return weights / (weights.sum() or 1)

    def mean(self, values: Array, tilt: PerRow | None = None) -> Array:
        return values @ self.shares(np.ones(values.shape[-1]) if tilt is None else tilt)

    def variance(self, values: Array, unbiased: bool = False) -> Array:
        if self.weights is None:
            return values.var(axis=-1, ddof=int(unbiased))
        squares = self.mean((values - self.mean(values)[..., None]) ** 2)
        return squares / (1 - unbiased / self.effective_rows(np.ones(values.shape[-1])))

    def quantiles(self, values: PerRow, levels: Array) -> Array:
        """Returns weighted quantiles, each of which is a value that occurs."""
        if self.weights is None:
            return np.quantile(values, levels, method="inverted_cdf")
        order = np.argsort(values)
        below = self.shares(np.ones(len(values)))[order].cumsum()
        return values[order[np.searchsorted(below, levels - ROUNDING).clip(max=len(values) - 1)]]

    def totals_by(self, groups: Array) -> Callable[[Array], Matrix]:
        """Returns a function from values, as (sets, rows), to their weighted totals, as (sets, groups)."""
        from scipy.sparse import csr_array  # slow to import, and most of a study's jobs do without

        members = csr_array((self.row_weights(len(groups)), (np.arange(len(groups)), groups)))
        return lambda values: np.atleast_2d(values) @ members

    # Counts, which describe the sample itself.

    def count(self, flags: PerRow) -> int:
        return int(np.count_nonzero(flags))

    def effective_rows(self, tilt: PerRow) -> float:
        """Returns Kish's effective sample size, when the rows count by `tilt` as well."""
        weights = self.weighted(tilt)
        return float(weights.sum() ** 2 / np.sum(weights**2))

    def effective_copies(self, tilt: PerRow) -> PerRow:
        """Returns the weights times `tilt`, scaled so that their sum is their effective number."""
        return self.shares(tilt) * self.effective_rows(tilt)

    def rows_in(self, groups: Array) -> Array:
        return np.bincount(groups)

    def rows_with_weight(self) -> Array | None:
        """Returns the rows of positive weight, or None if all are. Only a fit saved by release 0.2 has others."""
        return None if self.weights is None or self.weights.all() else np.flatnonzero(self.weights)

    def clusters_in(self, groups: Array) -> Array:
        """Returns how many clusters each group lies in, which without clusters is infinitely many."""
        if self.clusters is None:
            return np.full(groups.max() + 1, math.inf)
        count = self.clusters.max() + 1
        return np.bincount(np.unique(groups * count + self.clusters) // count)

    @property
    def cluster_count(self) -> float:
        return math.inf if self.clusters is None else int(self.clusters.max() + 1)

    @property
    def df(self) -> float:
        """Returns the degrees of freedom of t limits: clusters less strata. Without clusters the limits are normal."""
        left = float(self.cluster_count - (1 if self.strata is None else self.strata.max() + 1))
        return left if self.outside is None or not self.outside.any() else max(1.0, left)

    def df_in(self, groups: Array) -> Array:
        """Returns each group's degrees of freedom, which are the clusters that it lies in, less its strata."""
        strata = 1 if self.strata is None else SamplingDesign(clusters=self.strata).clusters_in(groups)
        return np.maximum(1, self.clusters_in(groups) - strata)

    # How a variable, such as the treatment, lies in the clusters.

    def share_between_clusters(self, values: PerRow) -> float:
        """Returns the share of the values' variance that is between clusters, or 0 without clusters."""
        if self.clusters is None:
            return 0.0
        return float(self._unit_means(values)[self.clusters].var() / values.var())

    def rows_that_share(self, values: PerRow) -> float:
        """Returns how many rows get their value by one draw: about a cluster's size, if whole clusters get it."""
        deviations = values - values.mean()
        return max(1.0, float(deviations @ self.cluster_sums(deviations) / (deviations @ deviations)))

    def is_mostly_by_cluster(self, values: PerRow) -> bool:
        """Returns whether the values vary mostly between clusters. Clusters of about one row do not count."""
        return self.share_between_clusters(values) > 0.5 and self.rows_that_share(values) > LEAST_SHARING

    def is_wholly_by_cluster(self, values: PerRow) -> bool:
        return self.is_mostly_by_cluster(values) and self.share_between_clusters(values) > 1 - 1e-9

    def units(self, rows: int) -> tuple[Array, Array]:
        """Returns each row's sampling unit, which is its cluster or itself, and each unit's stratum."""
        unit = np.arange(rows) if self.clusters is None else self.clusters
        stratum = np.zeros(unit.max() + 1, int)
        if self.strata is not None:
            stratum[unit] = self.strata
        return unit, stratum

    def stratum_sizes(self, rows: int) -> Array:
        """Returns how many units were sampled in each stratum."""
        return np.bincount(self.units(rows)[1]) + (0 if self.outside is None else self.outside)

    def _unit_means(self, values: PerRow) -> Array:
        unit, _ = self.units(len(values))
        return np.bincount(unit, values) / np.bincount(unit)

    def cluster_sums(self, values: PerRow) -> PerRow:
        """Returns, for each row, the unweighted sum over its cluster."""
        return values if self.clusters is None else np.bincount(self.clusters, values)[self.clusters]

    # Folds, in which a cluster stays whole.

    def halves(self, t: PerRow, sample_split: bool, seed: int) -> list[Fold]:
        """Returns the parts that get a second stage each. Only a simple sample is split, as strata must stay whole."""
        return make_folds(t, sample_split and self.is_simple, seed)

    def fold_numbers(self, t: PerRow, count: int, seed: int) -> Array:
        """Returns each row's fold, out of `count` in which the treatment is about alike."""
        of_units = self._unit_means(t)
        shuffled = random_stream(seed, "parts").permutation(len(of_units))
        fold = np.empty(len(of_units), int)
        fold[shuffled[np.argsort(of_units[shuffled], kind="stable")]] = np.arange(len(of_units)) % count
        return fold[self.units(len(t))[0]]

    def cross_fitting_folds(self, t: PerRow, count: int, seed: int) -> list[Fold]:
        fold = self.fold_numbers(t, count, seed)
        return [Fold(f"part {k}", np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in np.unique(fold)]

    # The variance that comes from sampling the rows.

    def resamples_at_once(self, rows: int) -> int:
        """Returns how many resamples to draw at once. Those of clusters or strata take more memory."""
        if self._is_by_row:
            return MOST_RESAMPLES_AT_ONCE
        return int(np.clip(RESAMPLED_CELLS // rows, 1, MOST_RESAMPLES_AT_ONCE))

    def resample_counts(self, rows: int, count: int, rng: np.random.Generator) -> Array:
        """Returns how often each row counts in each of `count` bootstrap resamples.

        From a stratum of k clusters it draws k - 1, and scales them up (Rao and Wu 1988). A cluster that is alone in
        its stratum counts 0 or 2 times, so that it varies about the overall mean, which is conservative.
        """
        if self._is_by_row:
            copies = np.empty((count, rows), np.uint8)  # 256 copies of one row have a chance far below 1e-300
            for resample in copies:
                resample[:] = np.bincount(rng.integers(rows, size=rows), minlength=rows)
            return copies
        unit, stratum = self.units(rows)
        stratum = (
            stratum if self.outside is None else np.append(stratum, np.arange(len(self.outside)).repeat(self.outside))
        )
        sizes, order = np.bincount(stratum), np.argsort(stratum, kind="stable")
        of_draw = np.repeat(np.arange(len(sizes)), sizes - 1)
        drawn = order[(sizes.cumsum() - sizes)[of_draw] + rng.integers(sizes[of_draw], size=(count, len(of_draw)))]
        counts = np.array([np.bincount(units, minlength=len(stratum)) for units in drawn], float)
        counts *= (sizes / np.maximum(sizes - 1, 1))[stratum]
        alone = sizes[stratum] == 1
        counts[:, alone] = 2 * rng.integers(2, size=(count, alone.sum()))
        return counts[:, unit]

    def covariance_of_totals(self, influence: Matrix) -> Covariance:
        """Returns the bootstrap's limiting covariance of the sums of (rows, columns) whose expectation is 0."""
        if self._is_by_row:
            return influence.T @ influence
        unit, stratum = self.units(len(influence))
        of_units, sizes = totals(unit, influence), self.stratum_sizes(len(influence))
        centres = totals(stratum, of_units) * ((sizes > 1) / sizes)[:, None]
        factors = sizes / np.maximum(sizes - 1, 1)
        deviations = (of_units - centres[stratum]) * np.sqrt(factors)[stratum, None]
        if self.outside is not None:  # each of those units has the total 0
            deviations = np.vstack([deviations, centres * np.sqrt(factors * self.outside)[:, None]])
        return deviations.T @ deviations

    def covariance_hidden_by_leverage(
        self, regressors: Matrix, loadings: Matrix, weights: PerRow, residuals: Matrix
    ) -> Covariance:
        """Returns what resamples miss where a regression follows a cluster's own noise, judged by the other clusters.

        The coefficients are the weighted responses times `loadings`. `residuals` are weighted, as (responses, rows).
        """
        assert self.clusters is not None
        masses = np.bincount(self.clusters, weights).clip(min=1e-300)
        moves, centres = (totals(self.clusters, part * weights[:, None]) for part in (loadings, regressors))
        leverages = np.sum(moves * centres, axis=1) / masses
        high, means = leverages - masses / masses.sum() > HIGH_LEVERAGE, totals(self.clusters, residuals.T).T / masses
        of_cluster = means @ means.T / max(1, np.sum(1 - leverages))
        return np.kron(of_cluster, moves[high].T * leverages[high] @ moves[high])

    def half_samples(self, rows: int, count: int, rng: np.random.Generator) -> Iterator[PerRow]:
        """Yields the rows' weights, with those outside a random half of the units set to 0."""
        unit, stratum = self.units(rows)
        for _ in range(count):
            yield self.row_weights(rows) * (rng.permutation(len(stratum)) < len(stratum) // 2)[unit]

    def typical_rows(self, rows: int, count: int, rng: np.random.Generator) -> Array:
        """Returns `count` rows that stand for the population, with as few repeats as can be."""
        order = rng.permutation(rows)
        if self.weights is None:
            return np.resize(order, count)
        return order[np.searchsorted(self.shares(np.ones(rows))[order].cumsum(), (np.arange(count) + 0.5) / count)]


INDEPENDENT = SamplingDesign()


def numbered(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def totals(groups: Array, values: Array) -> Array:
    """Returns the total of each column of `values` within each group."""
    return np.column_stack([np.empty((groups.max() + 1, 0)), *(np.bincount(groups, column) for column in values.T)])
