"""The Bayesian causal forest: y = mu(x, propensity) + tau(v) (t - 1/2) + noise.

The second forest fits tau / 2, which enters with the sign of the treatment. Flipping the controls'
residuals therefore turns its update into an ordinary one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.vectors import add_multiple, padded, weighted_dot
from drcate.core.arrays import Array
from drcate.core.sample import Points, Sample
from drcate.nuisance.bart.backfit import PLAIN_MOVES, NoisePrior, backfit, draw_noise_precision, noise_prior
from drcate.nuisance.bart.cuts import CutPoints, Rows
from drcate.nuisance.bart.moves import Target
from drcate.nuisance.bart.trees import BartForest, Workspace, add_forest, make_workspace, plant_forest
from drcate.nuisance.models import Bcf

HALF_NORMAL_MEDIAN = 0.6745
FIXED, HALF_NORMAL, HALF_CAUCHY = range(3)


class ScaledForest(NamedTuple):
    """This is a forest whose prior sd is `scale` times the absolute value of a multiplier."""

    forest: BartForest
    rows: Rows
    work: Workspace
    scale: float
    scale_prior: int
    multiplier: Array  # one number
    fit: Array


class BcfChain(NamedTuple):
    prognostic: ScaledForest
    effect: ScaledForest
    signs: Array
    response: Array
    residual: Array
    noise_prior: NoisePrior


def draw_effects(model: Bcf, train: Sample, propensity: Array, at: Points, draws: int, seed: int) -> Array:
    """Returns posterior draws of the effect, as (draws, points)."""
    chain = start_chain(model, train, propensity)
    new_rows = CutPoints(train.v, model.cut_points, model.cuts).rows(at.v)
    kept, rng = new_rows.zeros(draws), np.random.default_rng(seed)
    run_chain(chain, model.burn_in, model.thin, new_rows, make_workspace(new_rows), kept, rng)
    return kept[:, : len(at)] * np.float64(train.y.std())


def start_chain(model: Bcf, train: Sample, propensity: Array) -> BcfChain:
    def term(x: Array, forest: BartForest, median_scale: float, prior: int) -> ScaledForest:
        rows = CutPoints(x, model.cut_points, model.cuts).rows(x)
        prior = prior if model.learn_scales else FIXED
        scale = median_scale / HALF_NORMAL_MEDIAN if prior == HALF_NORMAL else median_scale
        return ScaledForest(forest, rows, make_workspace(rows), scale, prior, np.ones(1), rows.zeros())

    y = (train.y - train.y.mean()) / (train.y.std() or 1.0)
    x = np.column_stack([train.x, propensity])
    prognostic = plant_forest(model.trees, model.base, model.power, model.min_leaf)
    effect = plant_forest(model.effect_trees, model.effect_base, model.effect_power, model.min_leaf)
    return BcfChain(
        prognostic=term(x, prognostic, model.scale, HALF_CAUCHY),
        effect=term(train.v, effect, model.effect_scale / 2, HALF_NORMAL),
        signs=(2 * train.t - 1).astype(np.float32),
        response=padded(y),
        residual=padded(y),
        noise_prior=noise_prior(np.column_stack([x, train.t]), y, model.nu, model.q, model.cuts == "quantile"),
    )


@entry_point
def run_chain(chain: BcfChain, burn_in: int, thin: int, at: Rows, work: Workspace, kept: Array, rng: Generator) -> None:
    """Adds a draw of the effect at `at` to each row of `kept` in turn."""
    for draw in range(len(kept)):
        for _ in range(thin + (burn_in if draw == 0 else 0)):
            _sweep(chain, rng)
        add_forest(chain.effect.forest, at, work, 2.0, kept[draw])


@kernel
def _sweep(chain: BcfChain, rng: Generator) -> None:
    _refresh_residual(chain)
    precision = draw_noise_precision(chain.residual, chain.residual[:0], len(chain.signs), chain.noise_prior, rng)
    _update_term(chain.prognostic, chain.residual, precision, rng)
    for row in range(len(chain.signs)):
        chain.residual[row] *= chain.signs[row]
    _update_term(chain.effect, chain.residual, precision, rng)


@kernel
def _refresh_residual(chain: BcfChain) -> None:
    for row in range(len(chain.signs)):
        chain.residual[row] = chain.response[row] - chain.prognostic.fit[row] - chain.signs[row] * chain.effect.fit[row]


@kernel
def _update_term(term: ScaledForest, residual: Array, precision: float, rng: Generator) -> None:
    leaf_precision = len(term.forest.rules) / (term.scale * term.multiplier[0]) ** 2
    backfit(Target(term.forest, term.rows, term.work, residual, precision, leaf_precision), PLAIN_MOVES, rng)
    term.fit[:] = 0
    add_forest(term.forest, term.rows, term.work, 1.0, term.fit)
    if term.scale_prior != FIXED:
        rescale(term, residual, precision, rng)


@kernel
def rescale(term: ScaledForest, residual: Array, precision: float, rng: Generator) -> None:
    """Draws the multiplier as the coefficient of a regression on the unscaled forest."""
    old = term.multiplier[0]
    # A Cauchy is a normal whose precision is gamma; given the multiplier, that precision is exponential.
    prior = 2 * rng.standard_exponential() / (1 + old * old) if term.scale_prior == HALF_CAUCHY else 1.0
    squares = weighted_dot(term.fit, term.fit, term.work.weights)
    variance = 1 / (prior + precision * squares / (old * old))
    mean = variance * precision * (weighted_dot(term.fit, residual, term.work.weights) + squares) / old
    term.multiplier[0] = mean + math.sqrt(variance) * rng.standard_normal()

    ratio = term.multiplier[0] / old
    add_multiple(residual, 1 - ratio, term.fit)
    add_multiple(term.fit, ratio - 1, term.fit)
    for values in term.forest.values:
        add_multiple(values, ratio - 1, values)
