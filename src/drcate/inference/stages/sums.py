"""Weighted sums of flexible functions. They give every contrast of several columns from one set of functions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow
from drcate.inference.stages.flexible import ROWS_AT_ONCE, FunctionDraws


@dataclass(frozen=True)
class FunctionSums:
    """Each row of `weights` is one sum. Only one that has a single row can give draws."""

    functions: Sequence[FunctionDraws]
    weights: Matrix  # (sums, functions)
    centres: Matrix | None = None  # (functions, draws): what is taken from each
    offsets: Array | None = None  # (draws,): what is added to the sum

    @property
    def chains(self) -> int:
        return self.functions[0].chains

    def of(self, combinations: Matrix) -> "FunctionSums":
        return replace(self, weights=combinations @ self.weights)

    def centred(self, x: Matrix, shares: PerRow) -> "FunctionSums":
        """So that each draw of each function has the mean 0 over these rows."""
        batches = [slice(start, start + ROWS_AT_ONCE) for start in range(0, len(x), ROWS_AT_ONCE)]
        means = [sum(function.draws(x[rows]) @ shares[rows] for rows in batches) for function in self.functions]
        return replace(self, centres=np.array(means))

    def about(self, average: float, stderr: float) -> "FunctionSums":
        """A centred sum, moved to an average that is known only so well."""
        assert self.centres is not None
        normals = np.random.default_rng(0).standard_normal(self.centres.shape[1:])
        return replace(self, offsets=average + stderr * (normals - normals.mean()) / normals.std())

    def each(self, x: Matrix) -> Array:
        """(sums, draws, rows)"""
        used = np.flatnonzero(np.abs(self.weights).max(axis=0) > 1e-12 * np.abs(self.weights).max()).tolist() or [0]
        values = np.array([self.functions[k].draws(x) for k in used])
        if self.centres is not None:
            values -= self.centres[used, :, None]
        return np.tensordot(self.weights[:, used], values, 1)

    def draws(self, x: Matrix) -> PerDrawAndRow:
        (values,) = self.each(x)
        return values if self.offsets is None else values + self.offsets[:, None]
