"""How sampling weights enter the likelihood of the outcome model."""

from dataclasses import replace

import numpy as np

from drcate.checks.uneven_noise import pattern_in
from drcate.core.sample import Sample


def with_sampling_weights(sample: Sample) -> Sample:
    """The rows that have weight, with the copies that make a pseudo-posterior of E(Y | X, T) in the population.

    The part of a weight that depends on X and T alone says nothing about that mean, and only costs precision, so it is
    divided out. What is left is scaled to the effective number of rows.
    """
    if (rows := sample.design.rows_with_weight()) is not None:
        sample = sample[rows]
    log_weights = np.log(sample.design.row_weights(len(sample)))
    explained = pattern_in(log_weights, np.column_stack([sample.x, sample.t]))
    return replace(sample, copies=sample.design.effective_copies(np.exp(-explained)))
