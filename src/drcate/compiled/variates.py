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


@kernel
def normal_between(lower: float, upper: float, rng: Generator) -> float:
    """Returns a standard normal given that it lies between these. A narrow range rejects from a uniform."""
    sign = 1.0 if lower + upper >= 0 else -1.0
    near, far = min(sign * lower, sign * upper), max(sign * lower, sign * upper)
    likeliest = max(near, 0.0)
    if (far - near) * max(likeliest, 1.0) < 1.5:
        while True:
            draw = near + (far - near) * rng.random()
            if not 2 * rng.standard_exponential() < draw * draw - likeliest * likeliest:
                return sign * draw
    while True:
        draw = normal_above(near, rng)
        if not draw > far:
            return sign * draw


@kernel
def redraw_between(limits: Array, copies: Array, latent: Array, residual: Array, rng: Generator) -> None:
    """Draws each latent normal around its fit, between its limits. The copies count as in `redraw_latents`."""
    for row in range(len(limits)):
        fit = latent[row] - residual[row]
        count = copies[row] if len(copies) else 1.0
        lower, upper, total = limits[row, 0] - fit, limits[row, 1] - fit, 0.0
        for _ in range(int(count)):
            total += normal_between(lower, upper, rng)
        fraction = count - int(count)
        if fraction > 0:  # two draws give it that fraction of the mean and of the variance
            first, second = normal_between(lower, upper, rng), normal_between(lower, upper, rng)
            total += (fraction * (first + second) + math.sqrt(fraction * (2 - fraction)) * (first - second)) / 2
        residual[row] = total / count
        latent[row] = fit + residual[row]
