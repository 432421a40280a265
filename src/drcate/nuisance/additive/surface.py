"""Posterior draws of a function, kept in a form that is small and can be evaluated at new rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from drcate.core.arrays import Array, Matrix, PerDrawAndRow, with_odds_times
from drcate.nuisance.additive.terms import Terms
from drcate.nuisance.bart.additive_chain import predict_forest
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.levels import Factor
from drcate.nuisance.bart.trees import LEAF, NODES, ROOT, BartForest, make_workspace, plant_forest

LOG_SCALE_REACH = 2.0


def bounded_scale(log_scale: Array) -> Array:
    return np.exp(log_scale.clip(-LOG_SCALE_REACH, LOG_SCALE_REACH))


class PackedForest(NamedTuple):
    """This holds only the nodes in use, by their places in the flattened arrays of a `BartForest`."""

    nodes: Array
    rules: Array
    values: Array

    @classmethod
    def of(cls, forests: Sequence[BartForest], factors: Sequence[float] | Array) -> "PackedForest":
        """Returns the sum of the forests, each times its factor."""
        rules = np.concatenate([forest.rules for forest in forests])
        values = np.concatenate([np.float32(k) * forest.values for forest, k in zip(forests, factors, strict=True)])
        trees, splits = np.nonzero(rules != LEAF)
        left = trees * NODES + 2 * splits
        nodes = np.concatenate([np.arange(len(rules)) * NODES + ROOT, left, left + 1]).astype(np.int32)
        return cls(nodes, rules.ravel()[nodes], values.ravel()[nodes])


@dataclass(frozen=True)
class Surface:
    terms: Terms
    coefficients: Matrix  # (draws, features)
    cuts: CutPoints
    trees: int
    forests: list[PackedForest]
    log_tree_scale: Array  # (features,): the trees are times the bounded scale that these coefficients give
    chains: int  # which took turns at the draws
    intercepts: Sequence[tuple[Factor, Matrix]] = ()  # each has (draws, levels)
    is_risk: bool = False  # then the sum of all these is its probit
    odds: float = 1.0  # by which those of a risk are multiplied

    def of_x_alone(self) -> "Surface":
        """Returns the surface without the arms and the propensity that a sampler's terms have."""
        terms, features = self.terms.of_x_alone()
        coefficients = np.ascontiguousarray(self.coefficients[:, features])
        return replace(self, terms=terms, coefficients=coefficients, log_tree_scale=self.log_tree_scale[features])

    @property
    def count(self) -> int:
        return len(self.forests)

    def draws(self, x: Matrix) -> PerDrawAndRow:
        rows, forest = self.cuts.rows(x), plant_forest(self.trees, 0.5, 1, 1)
        work, values = make_workspace(rows), rows.zeros(self.count)
        for packed, out in zip(self.forests, values, strict=True):
            forest.rules.ravel()[packed.nodes], forest.values.ravel()[packed.nodes] = packed.rules, packed.values
            predict_forest(forest, rows, work, out)
        features = self.terms.features(x).astype(np.float64)
        total = values[:, : len(x)] * bounded_scale(self.log_tree_scale @ features) + self.coefficients @ features
        for factor, intercepts in self.intercepts:
            total += intercepts[:, factor.levels(x)] * self.terms.lines.one(x, factor.slope)
        return with_odds_times(ndtr(total), self.odds) if self.is_risk else total
