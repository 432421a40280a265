"""Compares a Markov chain's averages with known values."""

import numpy as np

# With 40 batches, a correct sampler passes 5 SEs for one statistic with a chance of about 1 in 80,000.
BATCHES = 40
MOST_ERRORS = 5


def assert_means(chain, expected):
    chain = np.asarray(chain, float).reshape(len(chain), -1)
    batches = chain[: len(chain) // BATCHES * BATCHES].reshape(BATCHES, -1, chain.shape[1]).mean(axis=1)
    errors = (batches.mean(axis=0) - expected) / (batches.std(axis=0, ddof=1) / np.sqrt(BATCHES) + 1e-12)
    assert np.abs(errors).max() < MOST_ERRORS, f"{batches.mean(axis=0)} against {expected}: {errors.round(1)} SEs"
