"""How data arise: from a scenario's formulas, or from a user's function."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.sample import Points, Sample
from drcate.core.seeds import random_stream
from drcate.study.sources.formula import Formula
from drcate.study.sources.plugins import load_function


class Dataset(NamedTuple):
    sample: Sample
    truth: Array


class Targets(NamedTuple):
    """The locations at which every replicate is scored, and the true effect there."""

    points: Points
    truth: Array


class FormulaError(DrcateError):
    def __init__(self, formula: str, problem: str) -> None:
        super().__init__(f"The {formula} {problem}")
        self.formula = formula


@dataclass(frozen=True)
class FormulaMechanism:
    p: int
    modifiers: tuple[int, ...]
    formulas: dict[str, Formula]  # propensity, baseline, effect and noise_sd
    parameters: dict[str, float]
    noise_df: float | None
    correlation: float
    binary: dict[int, float]

    def draw(self, n: int, rng: np.random.Generator) -> Dataset:
        x = self._covariates(rng.standard_normal((n, self.p)))
        t = (rng.random(n) < self._evaluate("propensity", x, low=0, high=1)).astype(float)
        df = self.noise_df
        noise = rng.standard_normal(n) if df is None else rng.standard_t(df, n) * np.sqrt((df - 2) / df)
        effect = self._evaluate("effect", x)
        y = self._evaluate("baseline", x) + effect * t + self._evaluate("noise_sd", x, t, low=0) * noise
        return Dataset(Sample(x, x[:, self.modifiers], t, y), effect)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        """Each column has a stream of its own, so scenarios share their locations whatever their p."""
        normals = [random_stream(seed, "locations", j).standard_normal(count) for j in range(self.p)]
        x = self._covariates(np.column_stack(normals))
        for j, column in given.items():
            if j < self.p:
                x[:, j] = column
        return Targets(Points(x, x[:, self.modifiers]), self._evaluate("effect", x))

    def _covariates(self, x: Array) -> Array:
        for j in range(1, self.p if self.correlation else 0):
            x[:, j] = self.correlation * x[:, j - 1] + np.sqrt(1 - self.correlation**2) * x[:, j]
        for j, share in self.binary.items():
            x[:, j] = x[:, j] > ndtri(1 - share)
        return x

    def _evaluate(
        self, name: str, x: Array, t: Array | None = None, low: float = -np.inf, high: float = np.inf
    ) -> Array:
        variables = {f"x{j + 1}": column for j, column in enumerate(x.T)} | {"t": t} | self.parameters
        values = np.broadcast_to(self.formulas[name](variables), len(x))
        bad = np.flatnonzero(~np.isfinite(values) | (values < low) | (values > high))
        if len(bad):
            used = sorted(self.formulas[name].names - {"t", *self.parameters})[:4]
            raise _out_of_range(name, values[bad[0]], {key: x[bad[0], int(key[1:]) - 1] for key in used}, high)
        return values


def _out_of_range(formula: str, value: float, row: dict[str, float], high: float) -> FormulaError:
    where = " at " + ", ".join(f"{name} = {number:.3g}" for name, number in row.items()) if row else ""
    if not np.isfinite(value):
        what = "NaN" if np.isnan(value) else "infinite"
        return FormulaError(formula, f"is {what}{where}. Keep logs, roots and divisions within their domains.")
    remedy = "outside [0, 1]. Wrap it in Phi() or expit()" if high == 1 else "below 0. Wrap it in abs()"
    return FormulaError(formula, f"is {value:.3g}{where}, {remedy}.")


@dataclass(frozen=True)
class FunctionMechanism:
    p: int
    modifiers: tuple[int, ...]
    reference: str
    parameters: dict[str, float]

    def draw(self, n: int, rng: np.random.Generator) -> Dataset:
        x, t, y, effect = call_generator(self.reference, n, rng, self.parameters)
        return Dataset(Sample(x, x[:, self.modifiers], t, y), effect)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        sample, truth = self.draw(count, random_stream(seed, "locations"))
        return Targets(Points(sample.x, sample.v), truth)


Mechanism = FormulaMechanism | FunctionMechanism


def call_generator(reference: str, n: int, rng: np.random.Generator, parameters: dict[str, float]) -> Any:
    returned = load_function(reference)(n, rng, **parameters)
    contract = f"{reference} must return x (n by p), t (0 or 1), y and the true effect of each row"
    if not isinstance(returned, tuple | list) or len(returned) != 4:
        raise DrcateError(f"{contract}, as a tuple.")
    x, t, y, effect = arrays = [np.asarray(part, np.float64) for part in returned]
    if x.ndim != 2 or len(x) != n or {t.shape, y.shape, effect.shape} != {(n,)}:
        raise DrcateError(f"{contract}. For n = {n} their shapes were {[array.shape for array in arrays]}.")
    if not all(np.isfinite(array).all() for array in arrays) or not np.isin(t, (0, 1)).all():
        raise DrcateError(f"{contract}. It gave a NaN, an infinity, or another treatment.")
    return arrays
