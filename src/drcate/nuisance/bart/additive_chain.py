"""One chain of sparse blocks, a baseline forest and an effect forest, which enters with the sign of the treatment."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.lanes import padded
from drcate.compiled.variates import redraw_latents
from drcate.compiled.vectors import add_multiple
from drcate.core.arrays import Array
from drcate.nuisance.bart.backfit import NoisePrior, backfit, draw_noise_precision
from drcate.nuisance.bart.bcf import HALF_CAUCHY, ScaledForest, rescale
from drcate.nuisance.bart.cuts import Rows
from drcate.nuisance.bart.levels import Intercepts, redraw_intercepts, subtract_intercepts
from drcate.nuisance.bart.moves import Target
from drcate.nuisance.bart.sparse_blocks import SparseBlocks, redraw_blocks, subtract_blocks
from drcate.nuisance.bart.trees import BartForest, Workspace, add_forest, make_workspace
from drcate.nuisance.bart.variable_weights import VariableWeights, redraw_weights, start_weights

SWEEPS_PER_REFRESH = 50
GIVEN_NOISE = NoisePrior(0.0, 0.0)


class SparseForest(NamedTuple):
    term: ScaledForest
    weights: VariableWeights
    signs: Array  # (rows,): with which it enters; empty if they are all 1


class AdditiveChain(NamedTuple):
    size: int
    blocks: SparseBlocks
    forests: tuple[SparseForest, SparseForest]
    intercepts: Intercepts
    signs: Array  # of a binary response; empty for a continuous one
    response: Array  # the latent normals, for a binary response
    residual: Array
    noise_prior: NoisePrior  # GIVEN_NOISE leaves the precision to the caller
    noise_precision: Array  # one number
    sweeps: Array  # one counter


def start_forest(forest: BartForest, rows: Rows, size: int, scale: float, signs: Array) -> SparseForest:
    """Its sd has a half-Cauchy prior with the median `scale`."""
    forest, weights = start_weights(forest, len(rows.first_rule) - 1)
    term = ScaledForest(forest, rows, make_workspace(rows), scale, HALF_CAUCHY, np.ones(1), padded(np.zeros(size)))
    return SparseForest(term, weights, signs.astype(np.float32))


@entry_point
def run_additive(chain: AdditiveChain, sweeps: int, rng: Generator) -> None:
    for _ in range(sweeps):
        if chain.sweeps[0] % SWEEPS_PER_REFRESH == 0:
            _refresh_residual(chain)
        if len(chain.signs):
            redraw_latents(chain.signs, chain.response, chain.residual, rng)
        elif chain.noise_prior.shape > 0:
            chain.noise_precision[0] = draw_noise_precision(chain.residual, chain.size, chain.noise_prior, rng)
        precision = chain.noise_precision[0]
        redraw_blocks(chain.blocks, chain.residual, precision, chain.sweeps[0], rng)
        redraw_intercepts(chain.intercepts, chain.residual, precision, rng)
        for forest in chain.forests:
            if len(forest.term.forest.rules):
                _update_forest(forest, chain.residual, precision, rng)
        chain.sweeps[0] += 1


@entry_point
def predict_forest(forest: BartForest, rows: Rows, work: Workspace, out: Array) -> None:
    add_forest(forest, rows, work, 1.0, out)


@kernel
def _update_forest(forest: SparseForest, residual: Array, precision: float, rng: Generator) -> None:
    term = forest.term
    _flip(residual, forest.signs)
    leaf_precision = len(term.forest.rules) / (term.scale * term.multiplier[0]) ** 2
    add_multiple(term.fit, 1.0, residual)  # the sum of the two stays as it is, so the new fit is a difference
    backfit(Target(term.forest, term.rows, term.work, residual, precision, leaf_precision), rng)
    add_multiple(term.fit, -1.0, residual)
    rescale(term, residual, precision, rng)
    redraw_weights(forest.weights, term.forest, term.rows, term.work, rng)
    _flip(residual, forest.signs)


@kernel
def _refresh_residual(chain: AdditiveChain) -> None:
    """So that float32 rounding cannot build up."""
    for row in range(chain.size):
        chain.residual[row] = chain.response[row]
    subtract_blocks(chain.blocks, chain.residual)
    subtract_intercepts(chain.intercepts, chain.residual)
    for forest in chain.forests:
        term = forest.term
        term.fit[:] = 0
        add_forest(term.forest, term.rows, term.work, 1.0, term.fit)
        _flip(chain.residual, forest.signs)
        add_multiple(chain.residual, -1.0, term.fit)
        _flip(chain.residual, forest.signs)


@kernel
def _flip(values: Array, signs: Array) -> None:
    for row in range(len(signs)):
        values[row] *= signs[row]
