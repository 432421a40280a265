"""The moments of rows that count as often as `copies` says. None means once each."""

import numpy as np

from drcate.core.arrays import Array, PerRow


def size_of(rows: int, copies: PerRow | None) -> float:
    return float(rows if copies is None else copies.sum())


def mean_of(values: Array, copies: PerRow | None) -> Array:
    """Returns the mean over the first axis."""
    return values.mean(axis=0) if copies is None else copies @ values / copies.sum()


def sd_of(values: Array, copies: PerRow | None) -> Array:
    return values.std(axis=0) if copies is None else np.sqrt(mean_of((values - mean_of(values, copies)) ** 2, copies))


def scaled_rows(values: Array, copies: PerRow | None) -> Array:
    """Returns rows on which ordinary least squares is weighted least squares on `values`."""
    return values if copies is None else (values.T * np.sqrt(copies)).T
