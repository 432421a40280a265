"""Rows that come in clusters: they share some covariates, some noise, and perhaps their treatment."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

from drcate.core.arrays import Array, PerRow
from drcate.study.sources.responses import EACH_ROW, Outcome, Responses


class Clustering(NamedTuple):
    number: int
    covariates: tuple[int, ...]  # the columns of x that are the same throughout a cluster
    sd: float  # of a cluster's own intercept
    effect_sd: float  # of its own addition to the effect
    size_sd: float  # of the logarithm of its size
    treated_by: Literal["row", "cluster"]

    def draw_members(self, n: int, rng: np.random.Generator) -> Array:
        """Each row's cluster. None is empty."""
        sizes = np.exp(self.size_sd * rng.standard_normal(self.number))
        ends = np.round((n - self.number) * sizes.cumsum() / sizes.sum()).astype(int)
        return np.repeat(np.arange(self.number), 1 + np.diff(ends, prepend=0))

    def draw_responses(
        self, responses: Responses, outcome: Outcome, df: float | None, members: Array, rng: np.random.Generator
    ) -> tuple[PerRow, PerRow, PerRow]:
        """As `Responses.draw`. A binary outcome has the clusters' additions on a latent scale, so its risks stay."""
        t, y, effect = responses.draw(outcome, df, rng, members if self.treated_by == "cluster" else EACH_ROW)
        intercepts, slopes = rng.standard_normal((2, self.number))[:, members]
        if outcome == "continuous":
            return t, y + self.sd * intercepts + self.effect_sd * slopes * t, effect
        latent = self.sd * intercepts + self.effect_sd * slopes * t + rng.standard_normal(len(t))
        uniform = ndtr(latent / np.sqrt(1 + self.sd**2 + self.effect_sd**2 * t))
        return t, 1.0 * (uniform < responses.evaluate("baseline") + responses.added(effect, t)), effect
