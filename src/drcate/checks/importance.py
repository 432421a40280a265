"""How much of the effect's variation each modifier carries: how far the effect moves when that one is shuffled."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerDrawAndRow
from drcate.core.sampling import SamplingDesign

ROWS = 2000


class Shuffled(NamedTuple):
    variances: Array  # (draws, modifiers): Sobol's total effects, by Jansen's estimator
    agreement: Array  # (modifiers,): the share of the draws that move the same way as their mean


def shuffle_each(
    draws_at: Callable[[Matrix], PerDrawAndRow], v: Matrix, modifiers: Sequence[range], design: SamplingDesign
) -> Shuffled:
    """Each of `modifiers` is some columns of `v`, which are shuffled together."""
    rng = np.random.default_rng(0)  # a fixed stream makes the result a function of the fit alone
    rows = v[design.typical_rows(len(v), ROWS, rng)]
    others, usual = rows[rng.permutation(ROWS)], draws_at(rows)
    variances, agreement = np.zeros((len(usual), len(modifiers))), np.zeros(len(modifiers))
    for k, columns in enumerate(modifiers):
        shuffled = rows.copy()
        shuffled[:, columns] = others[:, columns]
        change = draws_at(shuffled) - usual
        variances[:, k] = np.mean(change**2, axis=1) / 2
        agreement[k] = np.mean(change @ change.mean(axis=0) > 0)
    return Shuffled(variances, agreement)
