"""The whole sample, or its two halves for sample splitting."""

from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array
from drcate.core.seeds import random_stream


@dataclass(frozen=True)
class Fold:
    """The rows that fit the nuisance models, and the rows on which the effect is then estimated."""

    name: str
    train: Array | slice
    test: Array | slice

    @property
    def description(self) -> str:
        return "the data" if self.name == WHOLE.name else "one half of the split sample"


WHOLE = Fold("whole", slice(None), slice(None))
HALVES = ("first", "second")


def make_folds(t: Array, sample_split: bool, seed: int) -> list[Fold]:
    if not sample_split:
        return [WHOLE]
    shuffled = random_stream(seed, "split").permutation(len(t))
    by_arm = shuffled[np.argsort(t[shuffled], kind="stable")]  # dealing these out balances the arms
    first, second = np.sort(by_arm[::2]), np.sort(by_arm[1::2])
    return [Fold(HALVES[0], first, second), Fold(HALVES[1], second, first)]


def deal_out(t: Array, clusters: Array | None, count: int, seed: int) -> Array:
    """Each row's part, out of `count` with about the same share of treated rows. A cluster stays whole."""
    unit = np.arange(len(t)) if clusters is None else clusters
    treated = np.bincount(unit, t) / np.bincount(unit)
    shuffled = random_stream(seed, "parts").permutation(len(treated))
    part = np.empty(len(treated), int)
    part[shuffled[np.argsort(treated[shuffled], kind="stable")]] = np.arange(len(treated)) % count
    return part[unit]


def cross_fitting_folds(t: Array, clusters: Array | None, count: int, seed: int) -> list[Fold]:
    part = deal_out(t, clusters, count, seed)
    return [Fold(f"part {k}", np.flatnonzero(part != k), np.flatnonzero(part == k)) for k in np.unique(part)]
