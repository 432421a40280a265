"""The numeric data that every model and method takes."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import TWO_ARMS, Coding
from drcate.core.sampling import INDEPENDENT, SamplingDesign, totals

BY_CHANCE = 1e5  # so many data sets have one region without an arm by chance
BY_ROW = "x", "v", "t", "y", "design", "propensity", "copies", "seen", "time", "event", "limits", "uptake"


@dataclass(frozen=True)
class Points:
    """These are covariates `x` and effect modifiers `v`, with a row for each unit. `x` includes the modifiers."""

    x: Matrix
    v: Matrix

    def __len__(self) -> int:
        return len(self.x)


@dataclass(frozen=True)
class Sample(Points):
    """These are points with their treatment `t` and their outcome `y`.

    Each of `large_factors` is the columns of `x` that indicate the levels, all but the first, of one variable with
    many levels. A model that picks a few columns would leave most of such a confounder in.

    A row counts in the likelihood of a nuisance model as if there were `copies` of it, which need not be whole.

    Where the outcome is not `seen`, `y` only holds its place. A censored one is a function of the `time` to an `event`.
    A model that is given `limits` takes its response to be a latent normal between them, of which `y` is a rough guess.

    With an `uptake`, `t` is an instrument, and the uptake is the treatment that each row took.
    """

    t: PerRow
    y: PerRow
    large_factors: tuple[range, ...] = ()
    design: SamplingDesign = INDEPENDENT
    propensity: Array | None = None  # if it is known; with several arms, as (rows, arms)
    copies: PerRow | None = None  # all positive
    coding: Coding = TWO_ARMS
    seen: Array | None = None
    time: PerRow | None = None
    event: Array | None = None
    limits: Matrix | None = None  # (rows, 2)
    uptake: PerRow | None = None

    def __getitem__(self, rows: Array | slice) -> Self:
        parts = {name: getattr(self, name) for name in BY_ROW}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    @property
    def clusters(self) -> Array | None:
        return self.design.clusters

    @property
    def has_binary_outcome(self) -> bool:
        return self.limits is None and is_binary(self.y)

    @property
    def has_normal_noise(self) -> bool:
        """This is false of a binary outcome and of a censored time, whose models have only a latent that is normal."""
        return self.time is None and not self.has_binary_outcome

    @property
    def is_seen(self) -> Array:
        return np.ones(len(self), bool) if self.seen is None else self.seen

    @property
    def follow_up(self) -> tuple[PerRow, Array]:
        assert self.time is not None and self.event is not None
        return self.time, self.event

    @property
    def outcome_sd(self) -> float:
        """This is that of the outcomes that were seen."""
        rows = slice(None) if self.seen is None else self.seen
        return float(np.sqrt(self.design[rows].variance(self.y[rows])))

    @property
    def treatment_responses(self) -> Matrix:
        return self.coding.responses(self.t)

    @functools.cached_property
    def never_given(self) -> Array:
        """This marks, as (arms, rows), the rows in a tail or at a value of some covariate that no row of an arm has.

        The rows must be too many for chance. A model of the propensity would pool them with others, and miss it.
        """
        marks, sharing = np.zeros((self.coding.arms, len(self)), bool), self.design.rows_that_share(self.t)
        members = np.ascontiguousarray(self.coding(self.t).T > 0)
        for column in _with_first_levels(self.x):
            values, which, counts = np.unique(column, return_inverse=True, return_counts=True)
            for of_arm, is_in in zip(marks, members, strict=True):
                least = sharing * np.log(self.x.shape[1] * BY_CHANCE) / -np.log1p(-is_in.mean())
                seen, places = np.bincount(which[is_in], minlength=len(values)) > 0, np.arange(len(values))
                is_empty = ~seen & (counts >= least)
                for tail in (places < seen.argmax(), places > places[seen].max(initial=0)):
                    is_empty |= tail & (counts[tail].sum() >= least)
                of_arm |= is_empty[which]
        return marks

    def with_treatment(self, response: PerRow) -> Self:
        """Returns the sample with one number for each row, such as an arm's indicator, in place of its treatment."""
        return replace(self, t=1.0 * response, coding=TWO_ARMS, propensity=None, limits=None)

    def cluster_means(self) -> "Sample":
        """Returns a row for each cluster, for a model of a treatment that was given to whole clusters."""
        assert self.clusters is not None
        sizes = np.bincount(self.clusters)
        # Less the first row, so that a constant column stays exactly constant.
        x = self.x[0] + totals(self.clusters, self.x - self.x[0]) / sizes[:, None]
        t = np.bincount(self.clusters, self.t) / sizes
        # The propensity is a row's, so a cluster counts by its rows. Its size may depend on its arm.
        weights = np.bincount(self.clusters, self.copies)
        return Sample(x, x, t, t, copies=SamplingDesign(weights).effective_copies(np.ones(len(t))))


def _with_first_levels(x: Matrix) -> Iterator[PerRow]:
    """Yields the columns, and the sum of each run of indicators, which is 0 for the first level of their category."""
    total, count = np.zeros(len(x)), 0
    for column in [*x.T, np.full(len(x), 2.0)]:  # the last only ends a run
        if not (is_indicator := is_binary(column)) or (total * column).any():
            yield from [total] * (count > 1)
            total, count = np.zeros(len(x)), 0
        total, count = total + column * is_indicator, count + is_indicator
    yield from x.T


def is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())
