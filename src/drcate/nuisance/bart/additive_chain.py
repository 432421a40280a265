"""One chain of sparse blocks and several forests. A forest may have a multiplier, or be for some of the rows alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.lanes import padded
from drcate.compiled.variates import redraw_mean_latents
from drcate.compiled.vectors import add_multiple
from drcate.core.arrays import Array
from drcate.nuisance.bart.backfit import NoisePrior, backfit_with, draw_weighted_precision
from drcate.nuisance.bart.bcf import HALF_CAUCHY, ScaledForest, rescale
from drcate.nuisance.bart.cuts import Rows
from drcate.nuisance.bart.levels import Intercepts, redraw_intercepts, subtract_intercepts, with_weights
from drcate.nuisance.bart.moves import Target
from drcate.nuisance.bart.sparse_blocks import SparseBlocks, redraw_blocks, subtract_blocks
from drcate.nuisance.bart.trees import BartForest, Workspace, add_forest, make_workspace
from drcate.nuisance.bart.variable_weights import VariableWeights, redraw_weights, start_weights

SWEEPS_PER_REFRESH = 50
GIVEN_NOISE = NoisePrior(0.0, 0.0)


class Moves(NamedTuple):
    """For each tree in a sweep."""

    proposals: int  # to grow, prune or change it
    shifts: int  # of a cut


PLAIN_MOVES = Moves(1, 0)


class SparseForest(NamedTuple):
    term: ScaledForest
    weights: VariableWeights
    multipliers: Array  # (rows,): with which it enters, and never 0; empty if they are all 1


class AdditiveChain(NamedTuple):
    size: int
    copies: float  # of all the rows
    blocks: SparseBlocks
    forests: tuple[SparseForest, ...]
    intercepts: Intercepts
    signs: Array  # of a binary response; empty for a continuous one
    response: Array  # the latent normals, for a binary response
    residual: Array
    noise_prior: NoisePrior  # GIVEN_NOISE leaves the precision to the caller
    noise_precision: Array  # one number
    sweeps: Array  # one counter


def start_forest(
    forest: BartForest, rows: Rows, size: int, scale: float, multipliers: Array, weights: Array | None = None
) -> SparseForest:
    """Its sd has a half-Cauchy prior with the median `scale`. `weights` include its squared multipliers."""
    forest, of_variables = start_weights(forest, len(rows.first_rule) - 1)
    term = ScaledForest(
        forest, rows, make_workspace(rows, weights), scale, HALF_CAUCHY, np.ones(1), padded(np.zeros(size))
    )
    return SparseForest(term, of_variables, multipliers.astype(np.float32))


def reweighted(
    chain: AdditiveChain, weights: Array, tree_scale: Array, multipliers: Sequence[Array] = ()
) -> AdditiveChain:
    """With these weights for its rows, and with every forest times `tree_scale`.

    `multipliers` are the forests' own, without any such scale. By default they are the signs of their present ones.

    A forest with the multiplier c is an ordinary one for the response over c, under the weights times c squared.
    """
    of_trees, forests = padded(weights * tree_scale**2), []
    for forest, own in zip(chain.forests, multipliers or [np.sign(f.multipliers) for f in chain.forests], strict=True):
        of_own = padded(weights * (own * tree_scale) ** 2) if (np.abs(own) != 1).any() else of_trees
        term = forest.term._replace(work=forest.term.work._replace(weights=of_own))
        forests.append(
            forest._replace(term=term, multipliers=((own if len(own) else 1) * tree_scale).astype(np.float32))
        )
    return chain._replace(
        blocks=chain.blocks._replace(weights=padded(weights), products=np.zeros_like(chain.blocks.products)),
        forests=tuple(forests),
        intercepts=with_weights(chain.intercepts, weights),
        sweeps=np.zeros(1, np.int64),  # so that the residual is found afresh
    )


@entry_point
def run_additive(chain: AdditiveChain, sweeps: int, moves: Moves, rng: Generator) -> None:
    for _ in range(sweeps):
        if chain.sweeps[0] % SWEEPS_PER_REFRESH == 0:
            _refresh_residual(chain)
        if len(chain.signs):
            redraw_mean_latents(chain.signs, chain.blocks.weights, chain.response, chain.residual, rng)
        elif chain.noise_prior.shape > 0:
            chain.noise_precision[0] = draw_weighted_precision(
                chain.residual, chain.blocks.weights, chain.copies, chain.noise_prior, rng
            )
        precision = chain.noise_precision[0]
        redraw_blocks(chain.blocks, chain.residual, precision, chain.sweeps[0], rng)
        redraw_intercepts(chain.intercepts, chain.residual, precision, rng)
        for forest in chain.forests:
            if len(forest.term.forest.rules):
                _update_forest(forest, chain.residual, precision, moves, rng)
        chain.sweeps[0] += 1


@entry_point
def predict_forest(forest: BartForest, rows: Rows, work: Workspace, out: Array) -> None:
    add_forest(forest, rows, work, 1.0, out)


@kernel
def _update_forest(forest: SparseForest, residual: Array, precision: float, moves: Moves, rng: Generator) -> None:
    term = forest.term
    _divide(residual, forest.multipliers)
    leaf_precision = len(term.forest.rules) / (term.scale * term.multiplier[0]) ** 2
    add_multiple(term.fit, 1.0, residual)  # the sum of the two stays as it is, so the new fit is a difference
    backfit_with(
        Target(term.forest, term.rows, term.work, residual, precision, leaf_precision),
        moves.proposals,
        moves.shifts,
        rng,
    )
    add_multiple(term.fit, -1.0, residual)
    rescale(term, residual, precision, rng)
    redraw_weights(forest.weights, term.forest, term.rows, term.work, rng)
    _multiply(residual, forest.multipliers)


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
        _divide(chain.residual, forest.multipliers)
        add_multiple(chain.residual, -1.0, term.fit)
        _multiply(chain.residual, forest.multipliers)


@kernel
def _multiply(values: Array, factors: Array) -> None:
    for row in range(len(factors)):
        values[row] *= factors[row]


@kernel
def _divide(values: Array, factors: Array) -> None:
    for row in range(len(factors)):
        values[row] /= factors[row]
