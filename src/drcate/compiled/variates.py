"""Random variates that the Gibbs samplers share."""

import math

from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.core.arrays import Array


@kernel
def random_index(count: int, rng: Generator) -> int:
    return int(rng.random() * count)


@kernel
def inverse_gamma(shape: float, scale: float, rng: Generator) -> float:
    return scale / rng.standard_gamma(shape)


@kernel
def normal_above(bound: float, rng: Generator) -> float:
    """A standard normal, given that it exceeds `bound`; by rejection from an exponential in the tail."""
    if bound < 0:
        while True:
            draw = rng.standard_normal()
            if draw > bound:
                return draw
    rate = (bound + math.sqrt(bound * bound + 4)) / 2
    while True:
        draw = bound + rng.standard_exponential() / rate
        if 2 * rng.standard_exponential() > (draw - rate) ** 2:
            return draw


@kernel
def redraw_latents(signs: Array, latent: Array, residual: Array, rng: Generator) -> None:
    """The probit step: each latent normal is drawn around its fit, on the side given by its sign."""
    for row in range(len(signs)):
        fit = latent[row] - residual[row]
        residual[row] = signs[row] * normal_above(-signs[row] * fit, rng)
        latent[row] = fit + residual[row]
