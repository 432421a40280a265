"""One chain of sparse blocks and several forests. A forest may have a multiplier, or be for some of the rows alone."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numba.typed import List
from numpy.random import Generator

from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.variates import redraw_between, redraw_latents
from drcate.compiled.vectors import SWEEPS_PER_REFRESH, add_multiple, padded
from drcate.core.arrays import Array
from drcate.nuisance.bart.backfit import Moves, NoisePrior, backfit, draw_noise_precision
from drcate.nuisance.bart.bcf import HALF_CAUCHY, ScaledForest, rescale
from drcate.nuisance.bart.cuts import Rows
from drcate.nuisance.bart.levels import Intercepts, redraw_intercepts, subtract_intercepts, with_weights
from drcate.nuisance.bart.moves import Target, open_rules, place_among
from drcate.nuisance.bart.sparse_blocks import SparseBlocks, redraw_blocks, subtract_blocks
from drcate.nuisance.bart.trees import LEAF, ROOT, BartForest, Workspace, add_forest, make_workspace

GIVEN_NOISE = NoisePrior(0.0, 0.0)
NO_LIMITS = np.empty((0, 2))

LEVELS = 5
STEP = 4.0  # from one level's weight to the next
FIRST_LEVEL = 2


class VariableWeights(NamedTuple):
    """This is a sparse prior on the splitting variables, in the spirit of Linero (2018).

    A node picks among its open variables in proportion to their weights. Each weight is one of a few levels, whose
    shares have a flat Dirichlet prior. An exponential variable for each split takes the sum of the weights out of the
    denominator, which makes the update exact even where a node has used up some variables.
    """

    levels: Array  # (variables,): the weight is STEP to this power
    splits: Array  # (variables,): scratch, as are the rest
    closed: Array  # (variables,): the sum of the exponentials of the splits at which a variable was used up
    shares: Array  # (LEVELS,)
    chances: Array  # (LEVELS,)


class SparseForest(NamedTuple):
    term: ScaledForest
    weights: VariableWeights
    multipliers: Array  # (rows,): with which it enters, and never 0; empty if they are all 1


class Forests(tuple[SparseForest, ...]):
    @functools.cached_property
    def listed(self) -> Any:
        """This is how compiled code takes them. For a tuple it would be compiled again at every length."""
        listed = _list_of(self[0])
        for forest in self[1:]:
            _append(listed, forest)
        return listed


class AdditiveChain(NamedTuple):
    size: int
    copies: float  # of all the rows
    blocks: SparseBlocks
    forests: Forests
    intercepts: Intercepts
    signs: Array  # of a binary response; empty for a continuous one
    response: Array  # the latent normals, for a binary response
    residual: Array
    noise_prior: NoisePrior  # GIVEN_NOISE leaves the precision to the caller
    noise_precision: Array  # one number
    sweeps: Array  # one counter
    limits: Array = NO_LIMITS  # (rows, 2), between which a latent normal lies


def start_forest(
    forest: BartForest, rows: Rows, scale: float, multipliers: Array, weights: Array | None = None
) -> SparseForest:
    """Returns a forest whose sd is half-Cauchy with the median `scale`. `weights` include its squared multipliers."""
    count = len(rows.first_rule) - 1
    forest = forest._replace(rising_weights=STEP**FIRST_LEVEL * np.arange(1.0, count + 1))
    of_variables = VariableWeights(np.full(count, FIRST_LEVEL), *np.zeros((2, count)), *np.zeros((2, LEVELS)))
    term = ScaledForest(forest, rows, make_workspace(rows, weights), scale, HALF_CAUCHY, np.ones(1), rows.zeros())
    return SparseForest(term, of_variables, multipliers.astype(np.float32))


def reweighted(
    chain: AdditiveChain, weights: Array, tree_scale: Array, multipliers: Sequence[Array] = ()
) -> AdditiveChain:
    """Returns the chain with these weights for its rows, and with every forest times `tree_scale`.

    `multipliers` are the forests' own, without any such scale. By default they are the signs of their present ones.

    A forest with the multiplier c is an ordinary one for the response over c, under the weights times c squared.
    """
    of_trees, forests = padded(weights * tree_scale**2), []
    multipliers = multipliers or [np.sign(forest.multipliers) for forest in chain.forests]
    for forest, unscaled in zip(chain.forests, multipliers, strict=True):
        scaled = (unscaled if len(unscaled) else 1) * tree_scale
        of_forest = padded(weights * scaled**2) if (np.abs(unscaled) != 1).any() else of_trees
        term = forest.term._replace(work=forest.term.work._replace(weights=of_forest))
        forests.append(forest._replace(term=term, multipliers=scaled.astype(np.float32)))
    return chain._replace(
        blocks=chain.blocks._replace(weights=padded(weights), products=np.zeros(chain.blocks.products.shape)),
        forests=Forests(forests),
        intercepts=with_weights(chain.intercepts, weights),
        sweeps=np.zeros(1, np.int64),  # so that the residual is found afresh
    )


def run_additive(chain: AdditiveChain, sweeps: int, moves: Moves, rng: Generator) -> None:
    _run(chain._replace(forests=cast(Forests, ())), chain.forests.listed, sweeps, moves, rng)


@entry_point
def _list_of(forest: SparseForest) -> Any:
    listed = List()
    listed.append(forest)
    return listed


@entry_point
def _append(listed: Any, forest: SparseForest) -> None:
    listed.append(forest)


@entry_point
def _run(chain: AdditiveChain, forests: Any, sweeps: int, moves: Moves, rng: Generator) -> None:
    for _ in range(sweeps):
        if chain.sweeps[0] % SWEEPS_PER_REFRESH == 0:
            _refresh_residual(chain)
            for k in range(len(forests)):
                _subtract_afresh(forests[k], chain.residual)
        if len(chain.signs):
            redraw_latents(chain.signs, chain.blocks.weights, chain.response, chain.residual, rng)
        elif len(chain.limits):
            redraw_between(chain.limits, chain.blocks.weights, chain.response, chain.residual, rng)
        elif chain.noise_prior.shape > 0:
            chain.noise_precision[0] = draw_noise_precision(
                chain.residual, chain.blocks.weights, chain.copies, chain.noise_prior, rng
            )
        precision = chain.noise_precision[0]
        redraw_blocks(chain.blocks, chain.residual, precision, chain.sweeps[0], rng)
        redraw_intercepts(chain.intercepts, chain.residual, precision, rng)
        for k in range(len(forests)):
            forest = forests[k]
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
    backfit(Target(term.forest, term.rows, term.work, residual, precision, leaf_precision), moves, rng)
    add_multiple(term.fit, -1.0, residual)
    rescale(term, residual, precision, rng)
    redraw_weights(forest.weights, term.forest, term.rows, term.work, rng)
    _multiply(residual, forest.multipliers)


@kernel
def _refresh_residual(chain: AdditiveChain) -> None:
    for row in range(chain.size):
        chain.residual[row] = chain.response[row]
    subtract_blocks(chain.blocks, chain.residual)
    subtract_intercepts(chain.intercepts, chain.residual)


@kernel
def _subtract_afresh(forest: SparseForest, residual: Array) -> None:
    term = forest.term
    term.fit[:] = 0
    add_forest(term.forest, term.rows, term.work, 1.0, term.fit)
    _divide(residual, forest.multipliers)
    add_multiple(residual, -1.0, term.fit)
    _multiply(residual, forest.multipliers)


@kernel
def _multiply(values: Array, factors: Array) -> None:
    for row in range(len(factors)):
        values[row] *= factors[row]


@kernel
def _divide(values: Array, factors: Array) -> None:
    for row in range(len(factors)):
        values[row] /= factors[row]


@kernel
def redraw_weights(weights: VariableWeights, forest: BartForest, rows: Rows, work: Workspace, rng: Generator) -> None:
    if len(weights.levels) < 2:
        return
    total = _total_exposure(weights, forest, rows, work, rng)
    weights.shares[:] = 1
    for level in weights.levels:
        weights.shares[level] += 1
    for level in range(LEVELS):
        weights.shares[level] = math.log(rng.standard_gamma(weights.shares[level]))
    running = 0.0
    for variable in range(len(weights.levels)):
        level = _draw_level(weights, weights.splits[variable], total - weights.closed[variable], rng)
        running += STEP**level
        weights.levels[variable], forest.rising_weights[variable] = level, running


@kernel
def _total_exposure(weights: VariableWeights, forest: BartForest, rows: Rows, work: Workspace, rng: Generator) -> float:
    weights.splits[:] = 0
    weights.closed[:] = 0
    total = 0.0
    for rules in forest.rules:
        work.queue[0], seen, queued = ROOT, 0, 1
        while seen < queued:
            node = work.queue[seen]
            seen += 1
            if rules[node] != LEAF:
                work.queue[queued], work.queue[queued + 1] = 2 * node, 2 * node + 1
                queued += 2
                weights.splits[place_among(rows.first_rule, rules[node]) - 1] += 1
                used_up = work.leaves[: _list_used_up(rules, node, rows.first_rule, work.leaves)]
                open_weight = forest.rising_weights[-1]
                for variable in used_up:
                    open_weight -= STEP ** weights.levels[variable]
                exposure = rng.standard_exponential() / open_weight
                total += exposure
                for variable in used_up:
                    weights.closed[variable] += exposure
    return total


@kernel
def _list_used_up(rules: Array, node: int, first_rule: Array, out: Array) -> int:
    count, ancestor = 0, node // 2
    while ancestor >= ROOT:
        variable = place_among(first_rule, rules[ancestor]) - 1
        start, stop = open_rules(rules, node, first_rule, variable)
        is_new = start >= stop
        for listed in out[:count]:
            is_new &= listed != variable
        if is_new:
            out[count] = variable
            count += 1
        ancestor //= 2
    return count


@kernel
def _draw_level(weights: VariableWeights, splits: float, exposure: float, rng: Generator) -> int:
    largest = -math.inf
    for level in range(LEVELS):
        weights.chances[level] = weights.shares[level] + splits * level * math.log(STEP) - exposure * STEP**level
        largest = max(largest, weights.chances[level])
    running = 0.0
    for level in range(LEVELS):
        running += math.exp(weights.chances[level] - largest)
        weights.chances[level] = running
    return place_among(weights.chances, rng.random() * running)
