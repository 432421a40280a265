"""What every source of data sets offers, and the one that is made of formulas, with its clusters and its sampling."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from scipy.special import ndtr, ndtri

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError
from drcate.core.sample import Points
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.study.sources.datasets import Dataset, SimulatedSample, Targets
from drcate.study.sources.formula import Formula
from drcate.study.sources.responses import EACH_ROW, Outcome, Responses

Parameters = dict[str, float | str]
POPULATION_CELLS = 4_000_000
POPULATION_FACTORS = (20, 100, 500)  # its rows for each sampled one. It is large, so its own luck adds little


@runtime_checkable
class Mechanism(Protocol):
    """A mechanism is a source of data sets. It is a dataclass, whose fields go as text into its results' keys."""

    @property
    def p(self) -> int: ...

    @property
    def modifiers(self) -> tuple[int, ...]:
        """Returns the columns of x that make up v."""

    @property
    def binary(self) -> Collection[int]:
        """Returns the columns of x that are known to have two values."""

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset: ...

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        """Returns the locations, of which there are none if each data set is scored at its own rows alone."""

    def average_effect(self, overlap: bool = False) -> float | None:
        """Returns that of the whole population or of the overlap one, if the source knows it."""


class Clustering(NamedTuple):
    number: int
    covariates: tuple[int, ...]  # the columns of x that are the same throughout a cluster
    sd: float  # of a cluster's own intercept
    effect_sd: float  # of its own addition to the effect
    size_sd: float  # of the logarithm of its size
    treated_by: Literal["row", "cluster"]

    def draw_members(self, n: int, rng: np.random.Generator) -> Array:
        """Returns each row's cluster. No cluster is empty."""
        sizes = np.exp(self.size_sd * rng.standard_normal(self.number))
        ends = np.round((n - self.number) * sizes.cumsum() / sizes.sum()).astype(int)
        return np.repeat(np.arange(self.number), 1 + np.diff(ends, prepend=0))

    def draw_responses(
        self, responses: Responses, outcome: Outcome, df: float | None, members: Array, rng: np.random.Generator
    ) -> tuple[PerRow, PerRow, PerRow]:
        """Returns t, y and the effect. A binary y has the clusters' additions on a latent scale, so its risks stay."""
        t, y, effect = responses.draw(outcome, df, rng, members if self.treated_by == "cluster" else EACH_ROW)
        intercepts, slopes = rng.standard_normal((2, self.number))[:, members]
        if outcome == "continuous":
            return t, y + self.sd * intercepts + self.effect_sd * slopes * t, effect
        latent = self.sd * intercepts + self.effect_sd * slopes * t + rng.standard_normal(len(t))
        uniform = ndtr(latent / np.sqrt(1 + self.sd**2 + self.effect_sd**2 * t))
        return t, 1.0 * (uniform < responses.evaluate("baseline") + responses.added(effect, t)), effect


@dataclass(frozen=True)
class FormulaMechanism:
    p: int
    modifiers: tuple[int, ...]
    formulas: dict[str, Formula]  # propensity, baseline, effect, noise_sd, and perhaps sampled and seen
    parameters: dict[str, float]
    noise_df: float | None
    correlation: float
    binary: dict[int, float]
    outcome: Outcome = "continuous"
    clusters: Clustering | None = None
    strata: int | None = None  # equally likely slices of x1
    known_propensity: bool = False
    gaps: dict[int, int] = field(default_factory=dict)  # a column, and the binary one that says where it is missing
    uniform: dict[int, tuple[float, float]] = field(default_factory=dict)  # the limits of the columns that are uniform

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        def population(rows: int) -> tuple[SimulatedSample, PerRow, PerRow]:
            sample, effect, responses = self._draw_all(rows, rng)
            return sample, effect, responses.chance_of_sampling(sample.t, sample.y)

        sample, effect = (
            sample_unequally(population, n, rng) if "sampled" in self.formulas else self._draw_all(n, rng)[:2]
        )
        if "seen" in self.formulas:
            chance = self._responses(sample.x).evaluate("seen", sample.t, low=0, high=1)
            sample = sample.with_drop_out(rng.random(n) < chance)
        return Dataset(sample, effect)

    @property
    def is_beyond_the_paper(self) -> bool:
        return not self.formulas.keys().isdisjoint(("seen", "censoring", "uptake"))

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        x = self._locations(count, given, seed)
        return Targets(Points(x, x[:, self.modifiers]), self._responses(x).evaluate("effect"))

    def average_effect(self, overlap: bool = False) -> float:
        _, effect, weights = self._population(overlap)
        return float(np.average(effect, weights=weights))

    def overlap_truths(self) -> Array | None:
        """Returns the truths that the points take in turn under overlap weights, unless they are the usual ones."""
        return None

    def group_effects(self, column: int, overlap: bool = False) -> Array:
        """Returns the average effect where a binary column is 0, and where it is 1."""
        x, effect, weights = self._population(overlap, column)
        groups = x[:, column].astype(int)
        return np.bincount(groups, weights * effect, 2) / np.bincount(groups, weights, 2)

    def narrowed(self, p: int) -> Self:
        """Returns the mechanism with only the first p covariates."""
        binary = {j: share for j, share in self.binary.items() if j < p}
        return replace(self, p=p, binary=binary, uniform={j: span for j, span in self.uniform.items() if j < p})

    def _locations(self, count: int, given: dict[int, Array], seed: int) -> Array:
        """Returns their x. Each column has a stream of its own, so scenarios share locations whatever their p."""
        normals = [random_stream(seed, "locations", j).standard_normal(count) for j in range(self.p)]
        x = self._covariates(np.column_stack(normals))
        for j, column in given.items():
            if j < self.p:
                x[:, j] = column
        return self._seen(x)

    def _draw_all(self, n: int, rng: np.random.Generator) -> tuple[SimulatedSample, PerRow, Responses]:
        """Returns rows before any sampling. The clusters' additions have the mean 0, so are no part of the truth."""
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
        design, truth = SamplingDesign(None, members, strata), responses.truth(effect)
        return SimulatedSample(x, x[:, self.modifiers], t, y, (), design, known, truth=truth), effect, responses

    def _population(self, overlap: bool, *columns: int) -> tuple[Array, PerRow, PerRow]:
        """Returns x, the effect and the weight of quasi-random rows, with these columns and any others that matter."""
        names = self.formulas["effect"].names | (self.formulas["propensity"].names if overlap else set())
        used = [int(name[1:]) - 1 for name in names - {*self.parameters, "t", "noise"}]
        narrow = self.narrowed(1 + max([0, *used, *columns, *self.gaps, *self.gaps.values()]))
        everyone = narrow._responses(x := narrow._covariates(even_normals(narrow.p)))
        return x, everyone.evaluate("effect"), everyone.overlap_weights() if overlap else np.ones(len(x))

    def _covariates(self, x: Array) -> Array:
        for j in range(1, self.p if self.correlation else 0):
            x[:, j] = self.correlation * x[:, j - 1] + np.sqrt(1 - self.correlation**2) * x[:, j]
        for j, share in self.binary.items():
            x[:, j] = x[:, j] > ndtri(1 - share)
        for j, (low, high) in self.uniform.items():
            x[:, j] = low + (high - low) * ndtr(x[:, j])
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


def even_normals(columns: int) -> Array:
    """Returns many rows of standard normals, spread more evenly than random ones."""
    from scipy.stats.qmc import Sobol  # slow to import, and few jobs need it

    rows, rng = 2 ** min(17, int(np.log2(POPULATION_CELLS / columns))), np.random.default_rng(0)
    if columns > Sobol.MAXDIM:
        return ndtri(rng.random((rows, columns)))
    return ndtri(Sobol(columns, seed=rng).random(rows) + 2.0**-31)


def within_strata(normals: PerRow, strata: Array, count: int) -> PerRow:
    """Moves each standard normal into its stratum's slice, of `count` equally likely ones."""
    return ndtri(((strata + ndtr(normals)) / count).clip(1e-300, 1 - 1e-16))


def sample_unequally(
    population: Callable[[int], tuple[SimulatedSample, PerRow, PerRow]], n: int, rng: np.random.Generator
) -> tuple[SimulatedSample, PerRow]:
    """Returns n rows and their effects. `population` draws so many rows, with their effects and their chances."""
    for factor in POPULATION_FACTORS:
        everyone, effect, chance = population(factor * n)
        design, is_willing = everyone.design, rng.random(len(everyone)) < chance
        # Strata have fixed numbers of what is sampled from them, which is rows unless there are clusters.
        pools = np.zeros(len(everyone), int) if design.is_clustered or design.strata is None else design.strata
        wanted, willing = np.bincount(pools[:n]), np.bincount(pools, is_willing)
        if (willing >= wanted).all():
            of_pools = (np.flatnonzero(is_willing & (pools == k)) for k in range(len(wanted)))
            rows = np.sort(np.hstack([rng.choice(pool, wanted[k], False) for k, pool in enumerate(of_pools)]))
            weights, sample = (willing / wanted)[pools[rows]] / chance[rows], everyone[rows]
            design = SamplingDesign(weights / weights.mean(), sample.design.clusters, sample.design.strata)
            return replace(sample, design=design), effect[rows]
    raise DrcateError(
        f"Under 1 in {factor} rows is sampled. Scale up the chances in 'sampled'; only their ratios count."
    )
