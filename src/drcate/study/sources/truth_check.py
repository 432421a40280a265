"""Is a source's "true effect" a function of the modifiers, and the same one in every replicate?"""

import itertools
from contextlib import suppress

import numpy as np
from scipy.special import chdtri

from drcate.core.arrays import Matrix, PerRow
from drcate.core.ranks import normal_scores
from drcate.core.seeds import random_stream
from drcate.study.sources.mechanisms import Mechanism

MOST_NEIGHBOUR_MODIFIERS = 3  # with more, even a smooth effect differs between nearest neighbours
MOST_PAIRED_MODIFIERS = 12
NOISY = 0.1  # shares of the effect's variance
NOTICEABLE = 0.02
CERTAIN = 6.0  # SEs
COMPARED_DRAWS, COMPARED_ROWS = 16, 1000
FALSE_ALARMS = 1e-6


def varies_beyond(effect: PerRow, x: Matrix, modifiers: tuple[int, ...]) -> str | None:
    """Returns in words what else the effect varies with, or None if nothing shows."""
    if np.ptp(effect) <= 1e-6 * np.abs(effect).max():
        return None
    v = _scores(x[:, modifiers])
    smooth = _smooth_functions(v)
    if 4 * smooth.shape[1] > len(effect):
        return None
    left = effect - smooth @ (smooth.T @ effect)
    between_neighbours = min(_neighbour_variance(v, values) for values in (effect, left)) / effect.var()
    if between_neighbours < NOTICEABLE:
        return None
    if others := [j for j in range(x.shape[1]) if j not in modifiers]:
        scores = _scores(x[:, others])
        shapes = np.hstack([scores, np.abs(scores)])
        shapes -= smooth @ (smooth.T @ shapes)
        products = shapes * left[:, None]
        explained = products.sum(axis=0) ** 2 / np.sum(shapes**2, axis=0).clip(min=1e-6) / len(left) / effect.var()
        certain = np.abs(products.sum(axis=0)) > CERTAIN * np.linalg.norm(products, axis=0)
        if (explained * certain).max() > NOTICEABLE:
            return f"x{others[int((explained * certain).argmax()) % len(others)] + 1}, which is not a modifier"
    if len(modifiers) <= MOST_NEIGHBOUR_MODIFIERS and between_neighbours > NOISY:
        return "something other than the modifiers"
    return None


def is_drawn_afresh(mechanism: Mechanism, n: int) -> bool:
    """Returns whether its data sets differ in their effects by more than samples from one population would.

    A smooth function is fitted to them all. What it leaves is then tested in each, for a level and for every slope.
    """
    columns, effects = [], []
    for k in range(COMPARED_DRAWS):
        with suppress(Exception):  # a generator that fails now and then gives failed replicates, which are reported
            sample, effect = mechanism.draw(n, rng := random_stream("drawn afresh", k))
            rows = rng.permutation(n)[:COMPARED_ROWS]
            columns.append((sample.v if mechanism.modifiers else sample.x)[rows])
            effects.append(effect[rows])
    if len(effects) < 2:
        return False
    v, effect = np.vstack(columns), np.hstack(effects)
    v = (v - v.mean(axis=0)) / v.std(axis=0).clip(min=1e-300)
    strongest = np.argsort(-np.abs(v.T @ effect))[: min(MOST_PAIRED_MODIFIERS, int(np.sqrt(len(v)) / 4))]
    smooth = _smooth_functions(v[:, strongest])
    left = effect - (fitted := smooth @ (smooth.T @ effect))
    if np.abs(left).max() <= 1e-7 * np.abs(effect).max():
        return False
    products = (np.column_stack([np.ones(len(v)), fitted - fitted.mean(), v]).T * left).reshape(-1, *np.shape(effects))
    between = products.mean(axis=2).var(axis=1) * len(v)
    limit = chdtri(len(effects) - 1, FALSE_ALARMS / len(products))
    return bool((between > limit * products.var(axis=(1, 2))).any())


def _scores(x: Matrix) -> Matrix:
    return np.column_stack([normal_scores(column) for column in x.T])


def _smooth_functions(v: Matrix) -> Matrix:
    """Returns orthonormal columns that span a cubic in each modifier, and their products."""
    pairs = itertools.combinations(v.T, 2) if v.shape[1] <= MOST_PAIRED_MODIFIERS else ()
    columns = np.column_stack([np.ones(len(v)), v, v**2, v**3, *(a * b for a, b in pairs)])
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > 1e-8 * sizes[0]]


def _neighbour_variance(v: Matrix, values: PerRow) -> float:
    """Returns the variance between nearest neighbours in the closer half of the rows, without the sparse tails."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(v).query(v, k=2)
    other = np.where(nearest[:, 0] == np.arange(len(v)), nearest[:, 1], nearest[:, 0])
    close = distances[:, 1] <= np.median(distances[:, 1])
    return float(np.mean((values - values[other])[close] ** 2) / 2)
