"""Posterior draws of a function, kept in a form that is small and can be evaluated at new rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drcate.compiled.lanes import WORD, aligned_zeros
from drcate.core.arrays import Array, Matrix, PerDrawAndRow
from drcate.nuisance.additive.terms import Terms
from drcate.nuisance.bart.additive_chain import predict_forest
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.trees import LEAF, BartForest, make_workspace, plant_forest


class PackedForest(NamedTuple):
    """Only the nodes in use, by their places in the flattened arrays of a `BartForest`."""

    nodes: Array
    rules: Array
    values: Array

    @classmethod
    def of(cls, forest: BartForest, factor: float) -> "PackedForest":
        trees, splits = np.nonzero(forest.rules != LEAF)
        width = forest.rules.shape[1]
        left = trees * width + 2 * splits
        nodes = np.concatenate([np.arange(len(forest.rules)) * width + 1, left, left + 1]).astype(np.int32)
        return cls(nodes, forest.rules.ravel()[nodes], np.float32(factor) * forest.values.ravel()[nodes])


@dataclass(frozen=True)
class Surface:
    terms: Terms
    coefficients: Matrix  # (draws, features)
    cuts: CutPoints
    trees: int
    forests: list[PackedForest]

    @classmethod
    def of(
        cls, terms: Terms, coefficients: Matrix, cuts: CutPoints, trees: int, forests: list[PackedForest]
    ) -> "Surface":
        """From a sampler's terms, whose arms and propensity a function of x alone has no use for."""
        plain, features = terms.of_x_alone()
        return cls(plain, np.ascontiguousarray(coefficients[:, features]), cuts, trees, forests)

    @property
    def count(self) -> int:
        return len(self.forests)

    def draws(self, x: Matrix) -> PerDrawAndRow:
        rows, forest = self.cuts.rows(x), plant_forest(self.trees, 0.5, 1, 1)
        work, values = make_workspace(rows), aligned_zeros((self.count, WORD * len(rows.everyone)))
        for packed, out in zip(self.forests, values, strict=True):
            forest.rules.ravel()[packed.nodes], forest.values.ravel()[packed.nodes] = packed.rules, packed.values
            predict_forest(forest, rows, work, out)
        return values[:, : len(x)] + self.coefficients @ self.terms.features(x).astype(np.float64)
