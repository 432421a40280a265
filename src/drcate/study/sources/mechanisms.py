"""What every source of data sets offers, and the two that simulate their covariates: formulas and generators."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.sample import Points, Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.study.sources.clusters import Clustering
from drcate.study.sources.formula import Formula
from drcate.study.sources.plugins import load_function
from drcate.study.sources.responses import EACH_ROW, Outcome, Responses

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
    formulas: dict[str, Formula]  # propensity, baseline, effect and noise_sd
    parameters: dict[str, float]
    noise_df: float | None
    correlation: float
    binary: dict[int, float]
    outcome: Outcome = "continuous"
    clusters: Clustering | None = None

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        if self.clusters:
            return self._draw_in(self.clusters, n, rng)
        x = self._covariates(rng.standard_normal((n, self.p)))
        t, y, effect = self._responses(x).draw(self.outcome, self.noise_df, rng)
        return Dataset(Sample(x, x[:, self.modifiers], t, y), effect)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        """Each column has a stream of its own, so scenarios share their locations whatever their p."""
        normals = [random_stream(seed, "locations", j).standard_normal(count) for j in range(self.p)]
        x = self._covariates(np.column_stack(normals))
        for j, column in given.items():
            if j < self.p:
                x[:, j] = column
        return Targets(Points(x, x[:, self.modifiers]), self._responses(x).evaluate("effect"))

    def _draw_in(self, clusters: Clustering, n: int, rng: np.random.Generator) -> Dataset:
        """The clusters' own additions to the effect have the mean 0, so they are no part of the truth."""
        members, normals = clusters.draw_members(n, rng), rng.standard_normal((n, self.p))
        normals[:, clusters.covariates] = normals[members][:, clusters.covariates]
        x, units = self._covariates(normals), members if clusters.treated_by == "cluster" else EACH_ROW
        t, y, effect = self._responses(x).draw(self.outcome, self.noise_df, rng, units)
        intercepts, slopes = rng.standard_normal((2, clusters.number))[:, members]
        y = y + clusters.sd * intercepts + clusters.effect_sd * slopes * t
        return Dataset(Sample(x, x[:, self.modifiers], t, y, design=SamplingDesign(clusters=members)), effect)

    def average_effect(self) -> float:
        """By quasi-Monte Carlo, over the covariates that the effect depends on."""
        from scipy.stats.qmc import Sobol  # slow to import, and only the summary needs it

        used = [int(name[1:]) for name in self.formulas["effect"].names - self.parameters.keys()]
        p = max(used, default=1)
        rows = 2 ** min(17, int(np.log2(POPULATION_CELLS / p)))
        rng = np.random.default_rng(0)
        uniform = Sobol(p, seed=rng).random(rows) + 2.0**-31 if p <= Sobol.MAXDIM else rng.random((rows, p))
        narrow = replace(self, p=p, binary={j: share for j, share in self.binary.items() if j < p})
        return float(narrow._responses(narrow._covariates(ndtri(uniform))).evaluate("effect").mean())

    def _covariates(self, x: Array) -> Array:
        for j in range(1, self.p if self.correlation else 0):
            x[:, j] = self.correlation * x[:, j - 1] + np.sqrt(1 - self.correlation**2) * x[:, j]
        for j, share in self.binary.items():
            x[:, j] = x[:, j] > ndtri(1 - share)
        return x

    def _responses(self, x: Array) -> Responses:
        return Responses(self.formulas, {f"x{j + 1}": column for j, column in enumerate(x.T)} | self.parameters, len(x))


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
