"""Covariates that are drawn from the rows of a real table, with formulas for the rest."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sample import Points
from drcate.core.seeds import random_stream
from drcate.study.sources.datasets import Dataset, SimulatedSample, Targets
from drcate.study.sources.formula import Formula
from drcate.study.sources.responses import Outcome, Responses


@dataclass(frozen=True, eq=False)
class CovariateTable:
    x: Matrix
    columns: dict[str, range]  # where each column of the file is in x; labels take a place for all but their first
    variables: dict[str, tuple[str, PerRow]]  # the column and the values of each name, such as age or region[north]

    def __str__(self) -> str:
        """Returns a digest of the content, for keys."""
        return hashlib.sha256(self.x.tobytes() + ascii(list(self.variables)).encode()).hexdigest()

    @property
    def names(self) -> list[str]:
        """Returns the name of each column of x, such as age or region[north]."""
        variables: dict[str, list[str]] = {column: [] for column in self.columns}
        for name, (column, _) in self.variables.items():
            variables[column].append(name)
        return [name for column, places in self.columns.items() for name in variables[column][-len(places) :]]

    @property
    def binary(self) -> Collection[int]:
        return [j for j, column in enumerate(self.x.T) if len(np.unique(column)) == 2]


@dataclass(frozen=True)
class TableMechanism:
    """This takes the table as the population, and draws rows from it with replacement."""

    table: CovariateTable
    modifiers: tuple[int, ...]
    formulas: dict[str, Formula]
    variables: dict[str, str]  # the table's spelling of each variable in the formulas
    parameters: dict[str, float]
    noise_df: float | None
    outcome: Outcome

    @property
    def p(self) -> int:
        return self.table.x.shape[1]

    @property
    def binary(self) -> Collection[int]:
        return self.table.binary

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        return self.draw_at(rng.integers(len(self.table.x), size=n), rng)

    def draw_at(self, rows: Array, rng: np.random.Generator) -> Dataset:
        x, responses = self.table.x[rows], self._responses(rows)
        t, y, effect = responses.draw(self.outcome, self.noise_df, rng)
        return Dataset(SimulatedSample(x, x[:, self.modifiers], t, y, truth=responses.truth(effect)), effect)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        rows = random_stream(seed, "locations").integers(len(self.table.x), size=count)
        x = self.table.x[rows]
        return Targets(Points(x, x[:, self.modifiers]), self._responses(rows).evaluate("effect"))

    def average_effect(self, overlap: bool = False) -> float:
        everyone = self._responses(np.arange(len(self.table.x)))
        return float(np.average(everyone.evaluate("effect"), weights=everyone.overlap_weights() if overlap else None))

    def _responses(self, rows: Array) -> Responses:
        columns = {name: self.table.variables[spelling][1][rows] for name, spelling in self.variables.items()}
        return Responses(self.formulas, columns | self.parameters, len(rows))
