"""The moments of rows that count as often as `copies` says, where None means once each, and of a truncated normal."""

import numpy as np
from scipy.special import log_ndtr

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


def between_limits(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Returns the log chance that a standard normal lies between the limits, and its density at each given that."""
    is_high = lower + upper > 0  # the lower tail is the precise one
    log_near, log_far = log_ndtr(np.where(is_high, -lower, upper)), log_ndtr(np.where(is_high, -upper, lower))
    log_chance = log_near + np.log(-np.expm1(log_far - log_near).clip(max=-1e-14))
    at_lower, at_upper = (np.exp(-(limit**2) / 2 - log_chance) / np.sqrt(2 * np.pi) for limit in (lower, upper))
    return log_chance, at_lower, at_upper


def mean_between(lower: Array, upper: Array) -> Array:
    _, at_lower, at_upper = between_limits(lower, upper)
    return (at_lower - at_upper).clip(lower, upper)
