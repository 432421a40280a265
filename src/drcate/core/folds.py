"""The whole sample, or its two halves for sample splitting."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array
from drcate.core.seeds import random_stream


@dataclass(frozen=True)
class Fold:
    """These are the rows that fit the nuisance models, and the rows on which the effect is then estimated."""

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
    return halves_of(np.sort(by_arm[::2]), np.sort(by_arm[1::2]))


def halves_of(first: Array, second: Array) -> list[Fold]:
    return [Fold(HALVES[0], first, second), Fold(HALVES[1], second, first)]


def in_order(parts: Sequence[Array], folds: Sequence[Fold]) -> Array:
    """Joins arrays whose last axes are the folds' test rows."""
    if len(parts) == 1:
        return parts[0]
    joined = np.empty((*parts[0].shape[:-1], sum(part.shape[-1] for part in parts)), parts[0].dtype)
    for fold, part in zip(folds, parts, strict=True):
        joined[..., fold.test] = part
    return joined
