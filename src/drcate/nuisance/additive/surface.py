"""Posterior draws of a function, kept in a form that is small and can be evaluated at new rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drcate.compiled.lanes import WORD, aligned_zeros
from drcate.core.arrays import Array, Matrix, PerDrawAndRow
from drcate.nuisance.additive.terms import Terms
from drcate.nuisance.bart.additive_chain import predict_forest
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.trees import LEAF, NODES, BartForest, make_workspace, plant_forest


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

    @property
    def count(self) -> int:
        return len(self.forests)

    def is_sound(self) -> bool:
        """The compiled walk checks no index, so trees from a file are checked here."""
        nodes, rules = (np.concatenate([forest[part] for forest in self.forests]) for part in (0, 1))
        count = len(self.cuts.rows(np.zeros((1, len(self.terms.lines.center)))).left_of)
        splits = (rules != LEAF) & ((nodes < 0) | (nodes % NODES >= NODES // 2) | (rules < 0) | (rules >= count))
        return nodes.dtype.kind == rules.dtype.kind == "i" and not splits.any()

    def draws(self, x: Matrix) -> PerDrawAndRow:
        rows, forest = self.cuts.rows(x), plant_forest(self.trees, 0.5, 1, 1)
        work, values = make_workspace(rows), aligned_zeros((self.count, WORD * len(rows.everyone)))
        for packed, out in zip(self.forests, values, strict=True):
            forest.rules.ravel()[packed.nodes], forest.values.ravel()[packed.nodes] = packed.rules, packed.values
            predict_forest(forest, rows, work, out)
        return values[:, : len(x)] + self.coefficients @ self.terms.features(x).astype(np.float64)
