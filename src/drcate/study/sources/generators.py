"""Data sets from a user's own function, in Python or in R."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, suggestion
from drcate.core.sample import Points, is_binary
from drcate.core.seeds import random_stream
from drcate.study.sources.datasets import Dataset, SimulatedSample, Targets, Truth
from drcate.study.sources.mechanisms import Parameters
from drcate.study.sources.plugins import load_function
from drcate.study.sources.r_process import is_r, running_r

REQUIRED = ("x", "t", "y", "effect")
OPTIONAL = (*Truth._fields, "ate", "seen", "event", "horizon", "instrument")
CONTRACT = "{} must return x (n by p), t (0 or 1), y and the true effect of each row"


@dataclass(frozen=True)
class FunctionMechanism:
    p: int
    modifiers: tuple[int, ...]
    reference: str
    parameters: Parameters
    n: int = 0  # of its data sets, on which their effect and their columns may depend
    is_beyond_the_paper: bool = False
    binary: ClassVar[Collection[int]] = ()

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        parts = as_numbers(call_generator(self.reference, n, rng, self.parameters), self.reference, n)
        if (p := parts["x"].shape[1]) != self.p:
            raise DrcateError(
                f"{self.reference} gave {self.p} columns, and now {p}. Fix their number by n, or return the 'factors' "
                "of each design."
            )
        return dataset_of(parts, parts["x"][:, self.modifiers])

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        """Returns rows of data sets of the size n. If n makes no difference to them, all sizes share their rows."""
        rng, n = random_stream(seed, "locations"), self.n or count
        draws = [self.draw(n, rng)]
        with suppress(Exception):  # it need not work for this other size
            sample, truth = self.draw(count, random_stream(seed, "locations"))
            both = slice(min(n, count))
            if np.array_equal(sample.x[both], draws[0].sample.x[both]) and (truth[both] == draws[0].truth[both]).all():
                return Targets(Points(sample.x, sample.v), truth)
        draws += [self.draw(n, rng) for _ in range((count - 1) // n)]
        rows = rng.permutation(n * len(draws))[:count]  # its rows may come sorted
        x, truth = np.vstack([draw.sample.x for draw in draws])[rows], np.hstack([draw.truth for draw in draws])[rows]
        return Targets(Points(x, x[:, self.modifiers]), truth)

    def average_effect(self, overlap: bool = False) -> None:
        return None


class WholeNumber(float):
    """This float can also be a size, as in `rng.normal(size=(n, p))`. A generator gets its numbers as floats."""

    def __index__(self) -> int:
        return int(self)


def call_generator(reference: str, n: int, rng: np.random.Generator, parameters: Parameters) -> dict[str, Any]:
    """Returns what the generator gives, by name."""
    if is_r(reference):
        returned = running_r(reference).draw(n, int(rng.integers(2**31 - 1)), parameters)
    else:
        given = {key: WholeNumber(x) if isinstance(x, float) and x.is_integer() else x for key, x in parameters.items()}
        returned = load_function(reference)(n, rng, **given)
    if isinstance(returned, tuple | list) and len(returned) == len(REQUIRED):
        returned = dict(zip(REQUIRED, returned, strict=True))
    if not (isinstance(returned, Mapping) and returned.keys() >= set(REQUIRED)):
        raise DrcateError(f"{CONTRACT.format(reference)}, as a tuple, or by the names x, t, y and effect.")
    return dict(returned)


def as_numbers(returned: dict[str, Any], reference: str, n: int) -> dict[str, Array]:
    """Returns a generator's arrays, once they are known to be sound."""
    for name in returned.keys() - {*REQUIRED, *OPTIONAL}:
        raise DrcateError(f"{reference} returned '{name}'. {suggestion(name, [*OPTIONAL, 'factors'])}")
    parts = {name: np.asarray(part, np.float64) for name, part in returned.items() if part is not None}
    _check(parts, n, CONTRACT.format(reference))
    return parts


def dataset_of(parts: dict[str, Array], v: Array) -> Dataset:
    x, t, y, effect = (parts[name] for name in REQUIRED)
    truth, average = Truth(*map(parts.get, Truth._fields)), parts["ate"].item() if "ate" in parts else None
    sample = SimulatedSample(x, v, t, y, truth=truth, true_average=average, instrument=parts.get("instrument"))
    if "event" in parts:
        sample = replace(sample, event=parts["event"] == 1, horizon=parts["horizon"].item())
    return Dataset(sample.with_drop_out(parts["seen"] == 1) if "seen" in parts else sample, effect)


def _check(parts: dict[str, Any], n: int, contract: str) -> None:
    of_rows = {part.shape for name, part in parts.items() if name not in ("x", "ate", "horizon")}
    if ("event" in parts) != (np.size(parts.get("horizon", ())) == 1) or {"event", "seen"} <= parts.keys():
        raise DrcateError(f"{contract}. With an event it returns one horizon, and no 'seen'.")
    if not all(is_binary(parts[name]) for name in parts.keys() & {"event", "seen", "instrument"}):
        raise DrcateError(f"{contract}. Any 'event', 'seen' or 'instrument' is 0 or 1.")
    if parts["x"].ndim != 2 or len(parts["x"]) != n or of_rows != {(n,)} or np.size(parts.get("ate", 0)) != 1:
        raise DrcateError(f"{contract}. For n = {n} their shapes were {[part.shape for part in parts.values()]}.")
    if not all(np.isfinite(part).all() for part in parts.values()) or ((parts["t"] != 0) & (parts["t"] != 1)).any():
        raise DrcateError(f"{contract}. It gave a NaN, an infinity, or another treatment.")
