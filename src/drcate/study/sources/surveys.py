"""Strata, and a sample whose rows were taken with unequal chances."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError
from drcate.core.sampling import SamplingDesign
from drcate.study.sources.datasets import SimulatedSample

POPULATION_FACTORS = (20, 100, 500)  # its rows for each sampled one. It is large, so its own luck adds little


def within_strata(normals: PerRow, strata: Array, count: int) -> PerRow:
    """Moves each standard normal into its stratum's slice, of `count` equally likely ones."""
    return ndtri(((strata + ndtr(normals)) / count).clip(1e-300, 1 - 1e-16))


def sample_unequally(
    population: Callable[[int], tuple[SimulatedSample, PerRow, PerRow]], n: int, rng: np.random.Generator
) -> tuple[SimulatedSample, PerRow]:
    """`population` draws so many rows, with their effects and their chances. Gives n of them, and their effects."""
    for factor in POPULATION_FACTORS:
        everyone, effect, chance = population(factor * n)
        design, is_willing = everyone.design, rng.random(len(everyone)) < chance
        # Strata have fixed numbers of what is sampled from them, which is rows unless there are clusters.
        pools = np.zeros(len(everyone), int) if design.is_clustered or design.strata is None else design.strata
        wanted, willing = np.bincount(pools[:n]), np.bincount(pools, is_willing)
        if (willing >= wanted).all():
            of_pools = (np.flatnonzero(is_willing & (pools == k)) for k in range(len(wanted)))
            rows = np.sort(
                np.hstack([rng.choice(own, size, False) for own, size in zip(of_pools, wanted, strict=True)])
            )
            weights, sample = (willing / wanted)[pools[rows]] / chance[rows], everyone[rows]
            design = SamplingDesign(weights / weights.mean(), sample.design.clusters, sample.design.strata)
            return replace(sample, design=design), effect[rows]
    raise DrcateError(
        f"Under 1 in {factor} rows is sampled. Scale up the chances in 'sampled'; only their ratios count."
    )
