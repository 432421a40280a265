"""Data sets from a generator that draws a whole design for each replicate, and names its factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from drcate.core.arrays import Array
from drcate.core.defaults import Kind
from drcate.core.errors import DrcateError
from drcate.core.sample import Points
from drcate.study.sources.datasets import Dataset, DrawnDesign, Targets
from drcate.study.sources.generators import FunctionMechanism, as_numbers, call_generator, dataset_of

FACTORS = "factors"


@dataclass(frozen=True)
class DesignMechanism(FunctionMechanism):
    """Its designs differ in their columns, so each is scored at its own rows. `p` and `modifiers` are of the first."""

    treatment: Kind = "two arms"

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        from drcate.inputs.data import prepare  # pandas is slow to import, and few studies need it

        returned = call_generator(self.reference, n, rng, self.parameters)
        factors, modifiers, at, means = (returned.pop(name, None) for name in (FACTORS, "modifiers", "at", "means"))
        if not isinstance(factors, Mapping):
            raise DrcateError(f"{self.reference} must return '{FACTORS}' each time, as a dict of labels.")
        table, t = returned["x"], returned["t"]
        encoded = prepare(np.arange(n) / 3, t, table, modifiers, None, keep_missing=True, kind=self.treatment).sample
        if self.treatment != DesignMechanism.treatment:
            if np.shape(at) != (n,):
                raise DrcateError(f"{self.reference} must return 'at': the arm or the dose that each effect is of.")
            returned["t"] = np.zeros(n)  # which is checked as that of two arms
        sample, effect = dataset_of(as_numbers(returned | {"x": encoded.x}, self.reference, n), encoded.v)
        at, means = (None if part is None else np.array(part, float) for part in (at, means))
        drawn = DrawnDesign({str(name): str(level) for name, level in factors.items()}, table, modifiers, at, means)
        return Dataset(replace(sample, t=np.array(t, float), large_factors=encoded.large_factors, drawn=drawn), effect)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        return Targets(Points(np.empty((0, 0)), np.empty((0, 0))), np.empty(0))
