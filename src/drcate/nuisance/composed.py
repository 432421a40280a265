"""Posteriors that are made of others, or of none, for the designs that need them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign, totals
from drcate.core.threads import together
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Posterior


class KnownPropensity:
    def __init__(self, values: PerRow) -> None:
        self._values = values

    def take(self, count: int) -> Array:
        by_arm = np.atleast_2d(self._values.T)
        return np.broadcast_to(by_arm[:, None], (len(by_arm), count, len(self._values)))

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(1.0, np.inf)


class CrossFittedPosterior:
    """Each part is for some of the rows, and was fitted to the others."""

    def __init__(self, parts: Sequence[Posterior], rows: Sequence[Array]) -> None:
        self._parts, self._order = parts, np.argsort(np.concatenate(rows))

    def take(self, count: int) -> Array:
        return np.concatenate([part.take(count) for part in self._parts], axis=2)[:, :, self._order]

    def diagnostics(self) -> Diagnostics:
        return worst_of(self._parts)


class ArmChances:
    """From a model of each arm against the rest, scaled to sum to 1. That does not depend on the arms' order.

    Of two arms, only the second has a model.
    """

    def __init__(self, parts: Sequence[Posterior]) -> None:
        self._parts = parts

    def take(self, count: int) -> Array:
        chances = np.concatenate(together(partial(part.take, count) for part in self._parts))
        if len(chances) == 1:
            return np.concatenate([1 - chances, chances])
        return chances / chances.sum(axis=0).clip(min=1e-300)

    def diagnostics(self) -> Diagnostics:
        return worst_of(self._parts)


class ArmByArm:
    """For an outcome model that knows only two arms. Each part sets one arm against the rest, and predicts that arm."""

    def __init__(self, parts: Sequence[Posterior]) -> None:
        self._parts = parts

    def take(self, count: int) -> Array:
        return np.array([treated for _, treated in together(partial(part.take, count) for part in self._parts)])

    def diagnostics(self) -> Diagnostics:
        return worst_of(self._parts)


def worst_of(parts: Sequence[Posterior]) -> Diagnostics:
    found = [part.diagnostics() for part in parts]
    return Diagnostics(max(d.r_hat for d in found), min(d.ess for d in found), sum(d.divergences for d in found))


def with_response(sample: Sample, t: PerRow) -> Sample:
    """With one number for each row in place of its treatment."""
    return replace(sample, t=1.0 * t, coding=None, propensity=None)


class ClusterPropensity:
    """For a treatment that was given to whole clusters. Each counts once, with the means of its covariates.

    A model of the rows would recognise each cluster, and call its treatment certain.
    """

    def __init__(self, model: NuisanceModel, train: Sample, at: Sample, draws: int, seed: int) -> None:
        self._clusters = at.clusters
        self._posterior = model.posterior("propensity", cluster_means(train), cluster_means(at), draws, seed)

    def take(self, count: int) -> Array:
        return self._posterior.take(count)[:, :, self._clusters]

    def diagnostics(self) -> Diagnostics:
        return self._posterior.diagnostics()


def cluster_means(sample: Sample) -> Sample:
    """One row for each cluster, for a model of its treatment."""
    assert sample.clusters is not None
    sizes = np.bincount(sample.clusters)
    # Less the first row, so that a constant column stays exactly constant.
    x = sample.x[0] + totals(sample.clusters, sample.x - sample.x[0]) / sizes[:, None]
    t = np.bincount(sample.clusters, sample.t) / sizes
    # The propensity is a row's, so a cluster counts by its rows. Its size may depend on its arm.
    weights = np.bincount(sample.clusters, sample.copies)
    return Sample(x, x, t, t, copies=SamplingDesign(weights).effective_copies(np.ones(len(t))))
