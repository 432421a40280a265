"""Random variates that the Gibbs samplers share."""

import math

from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.core.arrays import Array


@kernel
def random_index(count: int, rng: Generator) -> int:
    return int(rng.random() * count)


@kernel
def shuffle_front(items: Array, count: int, rng: Generator) -> None:
    """Moves a random `count` of the items to the front."""
    for k in range(count):
        other = k + random_index(len(items) - k, rng)
        items[k], items[other] = items[other], items[k]


@kernel
def inverse_gamma(shape: float, scale: float, rng: Generator) -> float:
    return scale / rng.standard_gamma(shape)


@kernel
def normal_above(bound: float, rng: Generator) -> float:
    """Returns a standard normal given that it exceeds `bound`. In the tail it rejects from an exponential."""
    if bound < 0:
        while True:
            draw = rng.standard_normal()
            if draw > bound:
                return draw
    rate = (bound + math.sqrt(bound * bound + 4)) / 2
    while True:
        draw = bound + rng.standard_exponential() / rate
        if not 2 * rng.standard_exponential() <= (draw - rate) ** 2:  # so that a NaN ends the loop too
            return draw


@kernel
def redraw_latents(signs: Array, copies: Array, latent: Array, residual: Array, rng: Generator) -> None:
    """Takes the probit step: each latent normal is drawn around its fit, on the side given by its sign.

    A row that stands for several holds the mean of its copies' latents, and empty `copies` are all 1. That is exact for
    whole copies. A fraction of one has no latent, so it adds that fraction of a latent's mean and of its variance,
    which is right to the order of the normal approximation to the posterior.
    """
    if not len(copies):
        for row in range(len(signs)):
            fit = latent[row] - residual[row]
            residual[row] = signs[row] * normal_above(-signs[row] * fit, rng)
            latent[row] = fit + residual[row]
        return
    for row in range(len(signs)):
        fit = latent[row] - residual[row]
        bound, whole, total = -signs[row] * fit, int(copies[row]), 0.0
        for _ in range(whole):
            total += normal_above(bound, rng)
        fraction = copies[row] - whole
        if fraction > 0:
            mean, draw = _mean_above(bound), normal_above(bound, rng)
            total += fraction * mean + math.sqrt(fraction) * (draw - mean)
        residual[row] = signs[row] * total / copies[row]
        latent[row] = fit + residual[row]


@kernel
def _mean_above(bound: float) -> float:
    if bound > 25:  # the ratio below would be 0 / 0 not far from here
        return bound + 1 / bound
    return math.sqrt(2 / math.pi) * math.exp(-bound * bound / 2) / math.erfc(bound / math.sqrt(2))
