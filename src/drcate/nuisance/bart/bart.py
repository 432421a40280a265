"""BART for a continuous response, or through latent normals for a binary one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.variates import redraw_latents
from drcate.compiled.vectors import SWEEPS_PER_REFRESH, padded
from drcate.core.arrays import Array
from drcate.core.moments import size_of
from drcate.core.sample import Points, Sample, is_binary
from drcate.core.threads import in_steps
from drcate.nuisance.bart.backfit import PLAIN_MOVES, NoisePrior, backfit, draw_noise_precision, noise_prior
from drcate.nuisance.bart.cuts import CutPoints, Rows
from drcate.nuisance.bart.levels import (
    Factor,
    Intercepts,
    levels_of,
    redraw_intercepts,
    start_intercepts,
    subtract_intercepts,
)
from drcate.nuisance.bart.moves import Target
from drcate.nuisance.bart.trees import BartForest, Workspace, add_forest, make_workspace, plant_forest
from drcate.nuisance.models import Bart
from drcate.nuisance.posterior import Diagnostics, Role

INTERCEPT_SD = 1.0  # wide: a shrunken intercept leaves confounding in
COMMON_LEVEL = 0.05  # the share of the rows from which trees see a level of a large factor too


class BartChain(NamedTuple):
    forest: BartForest
    rows: Rows
    work: Workspace
    size: int
    copies: float  # of all the rows
    signs: Array  # of a binary response; empty for a continuous one
    offset: float  # the prior mean of the fit
    response: Array  # the latent normals, for a binary response
    residual: Array
    leaf_precision: float
    noise_prior: NoisePrior
    sweeps: Array  # one counter
    intercepts: Intercepts


class BartPosterior:
    """This runs the chain only as far as draws are taken, so none are stored."""

    def __init__(self, model: Bart, role: Role, train: Sample, points: Points, seed: int) -> None:
        x, y, at = train.x, train.t, [points.x]
        if role == "outcome":  # the treatment is one more column, and the points come once for each arm
            x, y = np.column_stack([train.x, train.t]), train.y
            at = [np.column_stack([points.x, np.full(len(points), t)]) for t in (0.0, 1.0)]
        binary, copies = is_binary(y), train.copies
        self._model, self._binary, self._rng = model, binary, np.random.default_rng(seed)
        self._center = 0.0 if binary else float(y.min() + np.ptp(y) / 2)
        self._scale = 1.0 if binary else float(np.ptp(y)) or 1.0
        rare = [j for columns in train.large_factors for j in columns if x[:, j].mean() < COMMON_LEVEL]
        cuts = CutPoints(x, model.cut_points, model.cuts, without=rare)
        factors = [Factor.of(x, columns) for columns in train.large_factors]
        self._levels = levels_of(at[0], factors)
        self.chain = start_chain(model, cuts.rows(x), x, (y - self._center) / self._scale, binary, factors, copies)
        self._is_at_own_rows, self._shape = len(at) == 1 and at[0] is x, (len(at), len(at[0]))
        self._at = self.chain.rows if self._is_at_own_rows else cuts.rows(np.concatenate(at))
        self._work = make_workspace(self._at)
        self._averages: list[Array] = []
        for sweeps in in_steps(model.burn_in, len(y)):
            self._advance(sweeps)

    def take(self, count: int) -> Array:
        sets, size = self._shape
        kept = self._at.zeros(count)
        if self._is_at_own_rows:  # the residual already knows the fit, so no tree need be walked
            for fit in kept:
                self._advance(self._model.thin)
                fit[:] = self.chain.response - self.chain.residual - np.float32(self.chain.offset)
        elif len(self._levels):
            for draw in range(count):
                self._run(kept[draw : draw + 1])
                kept[draw, : sets * size] += np.tile(self.chain.intercepts.values[self._levels].sum(axis=0), sets)
        else:
            self._run(kept)
        fits = kept[:, : sets * size].reshape(count, sets, size).swapaxes(0, 1) + np.float64(self.chain.offset)
        means = ndtr(fits) if self._binary else self._center + self._scale * fits
        self._averages.append(means.mean(axis=2).T)
        return means

    def _advance(self, sweeps: int) -> None:
        run_chain(self.chain, sweeps, 0, self._at, self._work, np.empty((0, 0), np.float32), self._rng)

    def _run(self, kept: Array) -> None:
        run_chain(self.chain, 0, self._model.thin, self._at, self._work, kept, self._rng)

    def diagnostics(self) -> Diagnostics:
        """Diagnoses each arm's average prediction. Single trees never mix, and the estimator does not need them to."""
        return Diagnostics.of(np.concatenate(self._averages)[None])


def posterior(model: Bart, role: Role, train: Sample, at: Points, draws: int, seed: int) -> BartPosterior:
    return BartPosterior(model, role, train, at, seed)


def start_chain(
    model: Bart,
    rows: Rows,
    x: Array,
    y: Array,
    binary: bool,
    factors: Sequence[Factor] = (),
    copies: Array | None = None,
) -> BartChain:
    """Starts a chain for a `y` that is 0/1 or in [-0.5, 0.5]. k prior sds of the fit span that, or 3 latent units."""
    signs = 2.0 * y - 1 if binary else np.empty(0)
    size, events = size_of(len(y), copies), y.sum() if copies is None else y @ copies
    by_rank = model.cuts == "quantile"
    return BartChain(
        forest=plant_forest(model.trees, model.base, model.power, model.min_leaf),
        rows=rows,
        work=make_workspace(rows, copies),
        size=len(y),
        copies=size,
        signs=signs,
        offset=float(ndtri((events + 0.5) / (size + 1))) if binary else 0.0,
        response=padded(signs if binary else y),
        residual=rows.zeros(),
        leaf_precision=model.trees * (model.k / (3.0 if binary else 0.5)) ** 2,
        noise_prior=NoisePrior(1.0, 1.0) if binary else noise_prior(x, y, model.nu, model.q, by_rank, copies),
        sweeps=np.zeros(1, np.int64),
        intercepts=start_intercepts(x, factors, INTERCEPT_SD, copies),
    )


@entry_point
def run_chain(
    chain: BartChain, burn_in: int, thin: int, at: Rows, work: Workspace, kept: Array, rng: Generator
) -> None:
    """Runs `burn_in` sweeps, then adds the forest's prediction at `at` to each row of `kept` in turn."""
    for sweep in range(1 - burn_in, 1 + thin * len(kept)):
        _sweep(chain, rng)
        if sweep > 0 and sweep % thin == 0:
            add_forest(chain.forest, at, work, 1.0, kept[sweep // thin - 1])


@kernel
def _sweep(chain: BartChain, rng: Generator) -> None:
    if chain.sweeps[0] % SWEEPS_PER_REFRESH == 0:
        _refresh_residual(chain)
    chain.sweeps[0] += 1
    precision = 1.0
    if len(chain.signs):
        redraw_latents(chain.signs, chain.work.weights, chain.response, chain.residual, rng)
    else:
        precision = draw_noise_precision(chain.residual, chain.work.weights, chain.copies, chain.noise_prior, rng)
    redraw_intercepts(chain.intercepts, chain.residual, precision, rng)
    target = Target(chain.forest, chain.rows, chain.work, chain.residual, precision, chain.leaf_precision)
    backfit(target, PLAIN_MOVES, rng)


@kernel
def _refresh_residual(chain: BartChain) -> None:
    for row in range(chain.size):
        chain.residual[row] = chain.response[row] - chain.offset
    add_forest(chain.forest, chain.rows, chain.work, -1.0, chain.residual)
    subtract_intercepts(chain.intercepts, chain.residual)
