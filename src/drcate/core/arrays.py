"""Array types, and the batching that keeps memory flat."""

import math
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# The shapes that recur. They are for the reader: no checker enforces them.
PerRow = Annotated[Array, "(rows,)"]
Matrix = Annotated[Array, "(rows, columns)"]
PerDrawAndRow = Annotated[Array, "(draws, rows)"]
PerColumn = Annotated[Array, "(columns,)"]
Covariance = Annotated[Array, "(columns, columns)"]

BATCH_CELLS = 1_000_000
LEAST_ROUNDS = 4
FAR = 1e6  # a limit of a latent normal that is no limit. Unlike an infinity, it can be subtracted and saved


def with_odds_times(risks: Array, factor: float) -> Array:
    return risks if factor == 1 else factor * risks / (1 + (factor - 1) * risks)


def places_on(grid: Array, x: Array) -> Array:
    """Returns how many steps each x lies along an even grid, held within its ends."""
    places = x - grid[0]
    places *= (len(grid) - 1) / (grid[-1] - grid[0])
    return places.clip(0, len(grid) - 1, out=places)


def interpolated(x: Array, grid: Array, values: Array) -> Array:
    """Does as `np.interp` does, but on an even grid, which needs no search and so is five times quicker."""
    places, slopes = places_on(grid, x), np.diff(values, append=values[-1])
    below = places.astype(np.intp)
    places *= slopes.take(below)
    places += (values - slopes * np.arange(len(grid))).take(below)
    return places


def batches(count: int, width: int) -> Iterator[slice]:
    """Cuts `count` items of `width` numbers each into slices of about BATCH_CELLS numbers."""
    size = max(1, BATCH_CELLS // max(1, width))
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def by_chain(draws: Array, chains: int) -> Array:
    """Returns (chains, draws, quantities) from draws at which the chains took turns. Very short chains count as one."""
    rounds = len(draws) // chains
    if rounds < LEAST_ROUNDS:
        return draws[None]
    return draws[: rounds * chains].reshape(rounds, chains, -1).swapaxes(0, 1)


def stacked_product(stack: Array, matrix: Matrix) -> Array:
    """Returns `stack @ matrix`, for which NumPy would read `matrix` again for each member of the stack."""
    *leading, inner = stack.shape
    return (stack.reshape(math.prod(leading), inner) @ matrix).reshape(*leading, matrix.shape[1])
