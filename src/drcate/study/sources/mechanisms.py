"""What every source of data sets offers, and the two that simulate their covariates: formulas and generators."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError
from drcate.core.sample import Points, Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.study.sources.clusters import Clustering
from drcate.study.sources.formula import Formula
from drcate.study.sources.plugins import load_function
from drcate.study.sources.responses import Outcome, Responses
from drcate.study.sources.surveys import sample_unequally, within_strata

Parameters = dict[str, float | str]
POPULATION_CELLS = 4_000_000


class Dataset(NamedTuple):
    sample: Sample
    truth: Array


class Targets(NamedTuple):
    """The locations at which every replicate is scored, and the true effect there."""

    points: Points
    truth: Array


@runtime_checkable
class Mechanism(Protocol):
    """A source of data sets. It is a dataclass, whose fields, as text, go into the keys of its results."""

    @property
    def p(self) -> int: ...

    @property
    def modifiers(self) -> tuple[int, ...]:
        """The columns of x that make up v."""

    @property
    def binary(self) -> Collection[int]:
        """The columns of x that are known to have two values."""

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset: ...

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        """Empty if each data set is scored at its own rows alone."""

    def average_effect(self) -> float | None:
        """Of the population, if the source knows it."""


@dataclass(frozen=True)
class FormulaMechanism:
    p: int
    modifiers: tuple[int, ...]
    formulas: dict[str, Formula]  # propensity, baseline, effect, noise_sd, and perhaps sampled
    parameters: dict[str, float]
    noise_df: float | None
    correlation: float
    binary: dict[int, float]
    outcome: Outcome = "continuous"
    clusters: Clustering | None = None
    strata: int | None = None  # equally likely slices of x1
    known_propensity: bool = False
    gaps: dict[int, int] = field(default_factory=dict)  # a column, and the binary one that says where it is missing

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        def population(rows: int) -> tuple[Sample, PerRow, PerRow]:
            sample, effect, responses = self._draw_all(rows, rng)
            return sample, effect, responses.chance_of_sampling(sample.t, sample.y)

        return Dataset(
            *(sample_unequally(population, n, rng) if "sampled" in self.formulas else self._draw_all(n, rng)[:2])
        )

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        """Each column has a stream of its own, so scenarios share their locations whatever their p."""
        normals = [random_stream(seed, "locations", j).standard_normal(count) for j in range(self.p)]
        x = self._covariates(np.column_stack(normals))
        for j, column in given.items():
            if j < self.p:
                x[:, j] = column
        x = self._seen(x)
        return Targets(Points(x, x[:, self.modifiers]), self._responses(x).evaluate("effect"))

    def average_effect(self) -> float:
        return float(self._population()[1].mean())

    def group_effects(self, column: int) -> Array:
        """The average effect where a binary column is 0, and where it is 1."""
        x, effect = self._population(column)
        return np.bincount(x[:, column].astype(int), effect, 2) / np.bincount(x[:, column].astype(int), minlength=2)

    def _draw_all(self, n: int, rng: np.random.Generator) -> tuple[Sample, PerRow, Responses]:
        """The clusters' own additions to the outcome have the mean 0, so they are no part of the truth."""
        clusters = self.clusters
        members, normals = clusters.draw_members(n, rng) if clusters else None, rng.standard_normal((n, self.p))
        if clusters:
            normals[:, clusters.covariates] = normals[members][:, clusters.covariates]
        strata = None
        if self.strata:
            strata = (np.arange(n) if members is None else members) % self.strata
            normals[:, 0] = within_strata(normals[:, 0], strata, self.strata)
        x = self._covariates(normals)
        responses = self._responses(x)
        if clusters and members is not None:
            t, y, effect = clusters.draw_responses(responses, self.outcome, self.noise_df, members, rng)
        else:
            t, y, effect = responses.draw(self.outcome, self.noise_df, rng)
        x, known = self._seen(x), responses.known_propensity() if self.known_propensity else None
        return (
            Sample(x, x[:, self.modifiers], t, y, (), SamplingDesign(None, members, strata), known),
            effect,
            responses,
        )

    def _population(self, *columns: int) -> tuple[Array, PerRow]:
        """By quasi-Monte Carlo, over these columns and those that the effect depends on. Gives x and the effect."""
        from scipy.stats.qmc import Sobol  # slow to import, and only the summary needs it

        used = [int(name[1:]) - 1 for name in self.formulas["effect"].names - self.parameters.keys()]
        p = 1 + max([0, *used, *columns, *self.gaps, *self.gaps.values()])
        rows = 2 ** min(17, int(np.log2(POPULATION_CELLS / p)))
        rng = np.random.default_rng(0)
        uniform = Sobol(p, seed=rng).random(rows) + 2.0**-31 if p <= Sobol.MAXDIM else rng.random((rows, p))
        narrow = replace(self, p=p, binary={j: share for j, share in self.binary.items() if j < p})
        x = narrow._covariates(ndtri(uniform))
        return x, narrow._responses(x).evaluate("effect")

    def _covariates(self, x: Array) -> Array:
        for j in range(1, self.p if self.correlation else 0):
            x[:, j] = self.correlation * x[:, j - 1] + np.sqrt(1 - self.correlation**2) * x[:, j]
        for j, share in self.binary.items():
            x[:, j] = x[:, j] > ndtri(1 - share)
        return x

    def _seen(self, x: Array) -> Array:
        seen = x.copy() if self.gaps else x
        for j, indicator in self.gaps.items():
            seen[x[:, indicator] == 1, j] = 0
        return seen

    def _responses(self, x: Array) -> Responses:
        def named(x: Array) -> dict[str, Any]:
            return {f"x{j + 1}": column for j, column in enumerate(x.T)} | self.parameters

        return Responses(self.formulas, named(x), len(x), named(self._seen(x)) if self.gaps else None)


@dataclass(frozen=True)
class FunctionMechanism:
    p: int
    modifiers: tuple[int, ...]
    reference: str
    parameters: Parameters
    binary: ClassVar[Collection[int]] = ()

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        x, t, y, effect = call_generator(self.reference, n, rng, self.parameters)
        return Dataset(Sample(x, x[:, self.modifiers], t, y), effect)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        sample, truth = self.draw(count, random_stream(seed, "locations"))
        return Targets(Points(sample.x, sample.v), truth)

    def average_effect(self) -> None:
        return None


class WholeNumber(float):
    """A generator gets its numbers as floats. This one can also be a size, as in `rng.normal(size=(n, p))`."""

    def __index__(self) -> int:
        return int(self)


def call_generator(reference: str, n: int, rng: np.random.Generator, parameters: Parameters) -> Any:
    given = {name: WholeNumber(x) if isinstance(x, float) and x.is_integer() else x for name, x in parameters.items()}
    returned = load_function(reference)(n, rng, **given)
    contract = f"{reference} must return x (n by p), t (0 or 1), y and the true effect of each row"
    if not isinstance(returned, tuple | list) or len(returned) != 4:
        raise DrcateError(f"{contract}, as a tuple.")
    x, t, y, effect = arrays = [np.asarray(part, np.float64) for part in returned]
    if x.ndim != 2 or len(x) != n or {t.shape, y.shape, effect.shape} != {(n,)}:
        raise DrcateError(f"{contract}. For n = {n} their shapes were {[array.shape for array in arrays]}.")
    if not all(np.isfinite(array).all() for array in arrays) or not np.isin(t, (0, 1)).all():
        raise DrcateError(f"{contract}. It gave a NaN, an infinity, or another treatment.")
    return arrays
