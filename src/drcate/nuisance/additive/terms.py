"""The terms that the sparse regression chooses from, and how each enters the arms."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from drcate.compiled.vectors import WORD, aligned_zeros
from drcate.core.arrays import Array, Matrix, PerRow, batches
from drcate.core.coding import BASELINE, NO_EFFECT, MeanStructure, Multipliers
from drcate.core.sample import Sample
from drcate.nuisance.additive.features import DEGREE, Curve, Index, Interaction, Lines, fit_index, fixed_index, regress
from drcate.nuisance.additive.screening import interaction_count, strongest_interactions, strongest_pairs, thinned
from drcate.nuisance.bart.columns import Columns
from drcate.nuisance.bart.sparse_blocks import Family, SparseBlocks, start_blocks

EXPECTED_TERMS = 10  # about how many lines or curves the prior expects, however many covariates there are
PROPENSITY_DEGREE = 7
VAGUE_SD = 3.0
LEAST_OUTLIERS, ROWS_PER_OUTLIER = 5, 100


class Group(NamedTuple):
    """This is a family of blocks."""

    features: Sequence[int]
    sizes: list[int]
    arms: Multipliers
    family: Family


@dataclass(frozen=True)
class Terms:
    """These are a constant, lines, curves, polynomials in the propensity, products, indexes and interactions.

    Only the baseline has the polynomials, so the effect needs no propensity.
    """

    lines: Lines
    curves: list[Curve]
    structure: MeanStructure
    pairs: tuple[Array, ...] = ()  # for each part, (2, products)
    indexes: tuple[tuple[Index, Multipliers], ...] = ()
    interactions: tuple[list[Interaction], ...] = ()  # for each part
    propensities: int = 0

    @property
    def parts(self) -> tuple[Multipliers, ...]:
        return self.structure.parts

    @property
    def feature_count(self) -> int:
        return self.layout[0].max() + 1

    @functools.cached_property
    def _products(self) -> list[tuple[int, int]]:
        """Returns the pairs that are features. Parts share them, but a saved function may list one twice."""
        pairs = [(first, second) for part in self.pairs for first, second in part.T.tolist()]
        return pairs if len(self.pairs) == 1 else list(dict.fromkeys(pairs))

    @classmethod
    def of(cls, x: Matrix, structure: MeanStructure, propensities: int = 0) -> "Terms":
        lines = Lines.of(x)
        curves = (Curve.of(j, line) for j, line in enumerate(lines(x[thinned(len(x))]).T))
        return cls(lines, list(filter(None, curves)), structure, propensities=propensities)

    @classmethod
    def plain(
        cls, lines: Lines, curves: list[Curve], pairs: Array, indexes: list[Index], interactions: list[Interaction]
    ) -> "Terms":
        """Returns the terms of one function, with no arms."""
        return cls(lines, curves, NO_EFFECT, (pairs,), tuple((index, BASELINE) for index in indexes), (interactions,))

    def of_x_alone(self) -> tuple["Terms", Array]:
        """Returns the same features but for the propensity's, and their places among these."""
        pairs = np.array(self._products, np.int64).reshape(-1, 2).T
        features = np.delete(np.arange(self.feature_count), self._of_propensity)
        indexes, interactions = (
            [index for index, _ in self.indexes],
            [product for part in self.interactions for product in part],
        )
        return Terms.plain(self.lines, self.curves, pairs, indexes, interactions), features

    def features(self, x: Matrix, propensity: Matrix | None = None) -> Array:
        """Returns the features at these rows, as (features, rows)."""
        return self.features_from(self.series(x, propensity)[:, : len(x)])

    def features_from(self, series: Array, which: Array | slice = np.s_[:]) -> Array:
        first, second = self._factors[which].T
        features = series[first]
        features[second > 0] *= series[second[second > 0]]
        return features

    def series(self, x: Matrix, propensity: Matrix | None, spare: int = 0) -> Array:
        """Returns all the features but the products of two lines, and then some `spare` zeros, at the padded rows."""
        count = self.feature_count - len(self._products)
        series = aligned_zeros((count + spare, len(x) + -len(x) % WORD))
        for rows in batches(len(x), count):
            parts = self._series(x[rows], None if propensity is None else propensity[rows])
            np.concatenate([part.T for part in parts], out=series[:count, rows])
        return series

    def _series(self, x: Matrix, propensity: Matrix | None) -> Iterator[Matrix]:
        lines = np.asfortranarray(self.lines(x))
        yield from (np.ones((len(x), 1)), lines, *(curve(lines) for curve in self.curves))
        for column in np.zeros((self.propensities, len(x))) if propensity is None else 2 * propensity.T - 1:
            yield legvander(column, PROPENSITY_DEGREE)[:, 1:] * np.sqrt(3)
        yield from (index(lines) for index, _ in self.indexes)
        yield from (product(lines)[:, None] for part in self.interactions for product in part)

    @functools.cached_property
    def _factors(self) -> Array:
        """Returns the two series whose product each feature is, as (features, 2)."""
        singles = np.outer(np.arange(self.feature_count - len(self._products)), [1, 0])
        products = 1 + np.array(self._products, np.int64).reshape(-1, 2)
        return np.insert(singles, self._of_propensity.stop, products, axis=0)

    @property
    def _of_propensity(self) -> range:
        start = 1 + len(self.lines.center) + sum(curve.weights.shape[1] for curve in self.curves)
        return range(start, start + PROPENSITY_DEGREE * self.propensities)

    def groups(self, scale: float) -> Iterator[Group]:
        def singly(start: int, count: int) -> tuple[range, list[int]]:
            return range(start, start + count), [1] * count

        p, curves = len(self.lines.center), [curve.weights.shape[1] for curve in self.curves]
        start, absent, (baseline, *effects) = 1 + p + sum(curves), max(1, p / EXPECTED_TERMS), self.parts
        # Several effects share what the prior expects of one.
        sparse = dict.fromkeys(effects, Family(scale, len(effects) * (1 + absent) - 1))
        sparse[baseline] = Family(scale, absent)
        for arms in self.parts:
            yield Group([0], [1], arms, Family(VAGUE_SD, 0))
            yield Group(*singly(1, p), arms, sparse[arms])
        for arms in self.parts:
            yield Group(range(1 + p, start), curves, arms, sparse[arms])
        for arms in self.structure.plain:
            yield Group([0], [1], arms, Family(scale, 0))
        if polynomials := PROPENSITY_DEGREE * self.propensities:
            yield Group(*singly(start, polynomials), self.parts[0], Family(scale))
            start += polynomials
        feature_of = {pair: feature for feature, pair in enumerate(self._products, start)}
        for arms, pairs in zip(self.parts, self.pairs, strict=False):
            products = [feature_of[first, second] for first, second in pairs.T.tolist()]
            # The pairs that the screening left out count as absent, which pays for the search.
            yield Group(products, [1] * len(products), arms, Family(scale, 1 + p * (p - 1) - len(products)))
        start += len(self._products)
        for index, arms in self.indexes:
            yield Group(*singly(start, DEGREE + 1), arms, Family(scale, 0))
            # A learnt variance would trust the pilot too much.
            yield Group(*singly(start + DEGREE + 1, p), arms, Family(VAGUE_SD, 0) if index.is_free else sparse[arms])
            start += DEGREE + 1 + p
        for arms, interactions in zip(self.parts, self.interactions, strict=False):
            yield Group(*singly(start, len(interactions)), arms, Family(scale, interaction_count(p)))
            start += len(interactions)

    @functools.cached_property
    def layout(self) -> tuple[Array, Matrix]:
        """Returns each column's feature, and its multipliers as (arms, columns)."""
        columns = [(feature, *group.arms) for group in self.groups(1) for feature in group.features]
        return np.array(columns)[:, 0].astype(int), np.array(columns, np.float32)[:, 1:].T

    def columns(self, x: Matrix, t: PerRow, propensity: Matrix | None) -> Columns:
        feature, arms = self.layout
        distinct, multiplier = np.unique(arms, axis=1, return_inverse=True)
        multipliers = self.structure.multipliers(t, distinct).T
        varies, series = (multipliers != 1).any(axis=1), self.series(x, propensity, len(multipliers))
        places = np.arange(len(series) - len(multipliers), len(series))
        series[places[varies], : len(x)] = multipliers[varies]
        return Columns(series, np.column_stack([self._factors[feature], (places * varies)[multiplier.ravel()]]))

    def blocks(self, columns: Columns, scale: float, weights: PerRow | None) -> SparseBlocks:
        groups = list(self.groups(scale))
        sizes, family = zip(*((size, k) for k, group in enumerate(groups) for size in group.sizes), strict=True)
        return start_blocks(columns, sizes, family, [group.family for group in groups], weights)

    def with_interactions(self, sample: Sample, t: PerRow, residual: PerRow, indexes: bool) -> "Terms":
        """Adds the products, interactions and indexes that the residuals of a fit on the present terms call for."""
        rows, structure = thinned(len(sample)), self.structure
        lines, t, y, residual = self.lines(sample.x[rows]), t[rows], sample.y[rows], residual[rows]
        clusters = None if sample.clusters is None else sample.clusters[rows]
        multipliers = structure.centred_multipliers(t)
        return replace(
            self,
            pairs=tuple(strongest_pairs(lines, signal, y) for signal in residual * multipliers),
            interactions=tuple(strongest_interactions(lines, residual, multipliers, y, clusters)),
            indexes=tuple(_indexes(lines, t, y, residual, structure)) if indexes else (),
        )

    def with_fixed_index(self, x: Matrix, y: PerRow) -> "Terms":
        """Adds a curve in the sum of the clear lines, unless there is an index already."""
        rows = thinned(len(x))
        index = None if self.indexes else fixed_index(self.lines(x[rows]), y[rows])
        return replace(self, indexes=((index, self.parts[0]),)) if index else self


def _indexes(
    lines: Matrix, t: PerRow, y: PerRow, residual: PerRow, structure: MeanStructure
) -> Iterator[tuple[Index, Multipliers]]:
    """Yields one index for all arms, or one for each arm that needs it: whichever BIC prefers, if it prefers any.

    It must do so without the most extreme outcomes too, since an index can be bent to reach a few of them.
    """
    gains = {}
    straight = np.column_stack([np.ones(len(t)), lines])
    baseline = structure.parts[0]
    by_arm = [straight * structure.multipliers(t, arms)[:, None] for arms in structure.indexed[2:]]
    straight = np.hstack([straight, *by_arm])
    usual = np.argsort(np.abs(y - np.median(y)), kind="stable")[: -max(LEAST_OUTLIERS, len(y) // ROWS_PER_OUTLIER)]
    for arms in structure.indexed:
        multiplier = structure.multipliers(t, arms)
        shift = _of_treatment_alone(t, y, structure) if arms == baseline and len(structure.parts) > 1 else 0
        if index := fit_index(lines, y - shift, np.flatnonzero(multiplier)):
            added = index(lines) * multiplier[:, None]
            gain = _gain(straight, added, residual)
            if gain > 0 and _gain(straight[usual], added[usual], residual[usual]) > 0:
                gains[arms] = gain, index
    shared = gains.pop(baseline, None)
    if shared and shared[0] > sum(gain for gain, _ in gains.values()):
        yield shared[1], baseline
    else:
        yield from ((index, arms) for arms, (_, index) in gains.items())


def _gain(straight: Matrix, added: Matrix, residual: PerRow) -> float:
    """Returns how far the added columns lower the BIC."""
    before, after = regress(straight, residual)[1], regress(np.column_stack([straight, added]), residual)[1]
    return float(len(residual) * np.log(before / after) - added.shape[1] * np.log(len(residual)))


def _of_treatment_alone(t: PerRow, y: PerRow, structure: MeanStructure) -> PerRow:
    """Returns the regression of y on the treatment, up to a constant."""
    codes = structure.coding(t)
    if codes.shape[1] == 2:
        return t * (y[t == 1].mean() - y[t == 0].mean())
    return codes @ np.linalg.lstsq(codes, y)[0]
