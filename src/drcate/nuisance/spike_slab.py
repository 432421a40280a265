"""Spike-and-slab regression, linear or probit, by single-site Gibbs sampling.

A coefficient is zero, or normal with variance `noise * slab`. The slab is inverse-gamma, and the share of
included columns is Beta(expected_included, number of selectable columns).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.sketch import Sketch, largest_product, make_sketch, set_direction
from drcate.compiled.variates import inverse_gamma, redraw_latents
from drcate.compiled.vectors import SWEEPS_PER_REFRESH, add_multiple, dot, padded, padded_weights
from drcate.core.arrays import Array
from drcate.core.moments import scaled_rows, size_of
from drcate.core.sample import Points, Sample
from drcate.nuisance.models import SpikeSlab
from drcate.nuisance.posterior import Diagnostics, Role
from drcate.nuisance.regression import CoefficientDraws, LinearPosterior, Regression

NOISE, SLAB, SHARE = range(3)
MONITORED_ROWS = 5
LONG_ODDS = 1 / 64
PROBIT_INDICATOR_SIZE = 10.0  # gives a level's coefficient a prior sd of 1 under the wide slab


class Prior(NamedTuple):
    always_included: int  # the leading columns, with variance noise * wide_slab
    slab_shape: float
    slab_scale: float
    expected_included: float
    wide_slab: float = 100.0
    noise_shape: float = 1e-3
    noise_scale: float = 1e-6


class SpikeSlabChain(NamedTuple):
    """This is the state. Each row of the columns, the response and the residual is times the root of its copies."""

    rows: int
    size: float  # the rows with their copies
    copies: Array  # empty if they are all 1
    columns: Array  # (columns, padded rows)
    sketch: Sketch
    squared_norms: Array
    signs: Array  # of a binary response; empty for a continuous one
    response: Array  # the latent normals, for a binary response
    residual: Array
    coefficients: Array
    scalars: Array  # indexed by NOISE, SLAB and SHARE


def posterior(model: SpikeSlab, role: Role, train: Sample, at: Points, draws: int, seed: int) -> LinearPosterior:
    regression = Regression(role, train)
    regressors = regression.training_regressors()
    # The slab is for standardised columns.
    scaled, copies = scaled_rows(regressors, regression.copies), regression.copies
    sizes = np.sqrt(np.einsum("ij,ij->j", scaled, scaled) / size_of(len(regressors), copies)).clip(min=1e-12)
    indicators = regression.large_factor_columns() if role == "outcome" else []
    sizes[indicators] = PROBIT_INDICATOR_SIZE if regression.binary else 1.0
    forced = [*range(regression.always_included), *indicators]
    order = np.append(forced, np.delete(np.arange(len(sizes)), forced))
    columns = regressors / sizes
    chain = start_chain(columns[:, order] if indicators else columns, regression.response, regression.binary, copies)
    prior = Prior(len(forced), model.slab_shape, model.slab_scale, model.expected_included)
    coefficients = np.empty((draws, len(sizes)), np.float32)
    run_chain(chain, prior, model.burn_in, model.thin, coefficients, np.random.default_rng(seed))
    if indicators:
        coefficients = coefficients[:, order.argsort()]
    coefficients /= sizes
    # Single coefficients sit at zero for long, so watch the fit at a few rows.
    diagnostics = Diagnostics.of((coefficients @ regressors[:MONITORED_ROWS].T)[None])
    return LinearPosterior(regression, CoefficientDraws(coefficients, diagnostics), "probit", at)


def start_chain(regressors: Array, response: Array, binary: bool, copies: Array | None = None) -> SpikeSlabChain:
    columns = padded(scaled_rows(regressors, copies).T)
    signs = 2.0 * response - 1 if binary else np.empty(0)
    start = padded(scaled_rows(signs if binary else response, copies))
    return SpikeSlabChain(
        rows=len(regressors),
        size=size_of(len(regressors), copies),
        copies=padded_weights(copies),
        columns=columns,
        sketch=make_sketch(columns),
        squared_norms=np.einsum("jk,jk->j", columns, columns, dtype=np.float64),
        signs=signs,
        response=start,
        residual=padded(start),
        coefficients=np.zeros(len(columns)),
        scalars=np.array([1.0, 1.0, 1 / (1 + len(columns))]),
    )


@entry_point
def run_chain(chain: SpikeSlabChain, prior: Prior, burn_in: int, thin: int, kept: Array, rng: Generator) -> None:
    for sweep in range(burn_in + thin * len(kept)):
        if sweep % SWEEPS_PER_REFRESH == 0:
            _refresh_residual(chain)
        if len(chain.signs):
            _scale_rows(chain, -0.5)
            redraw_latents(chain.signs, chain.copies, chain.response, chain.residual, rng)
            _scale_rows(chain, 0.5)
        else:
            _redraw_noise(chain, prior, rng)
        _redraw_coefficients(chain, prior, rng)
        _redraw_slab_and_share(chain, prior, rng)
        if sweep >= burn_in:
            for j in range(len(chain.coefficients)):
                kept[(sweep - burn_in) // thin, j] = chain.coefficients[j]


@kernel
def _scale_rows(chain: SpikeSlabChain, power: float) -> None:
    for row in range(min(chain.rows, len(chain.copies))):
        factor = chain.copies[row] ** power
        chain.response[row] *= factor
        chain.residual[row] *= factor


@kernel
def _refresh_residual(chain: SpikeSlabChain) -> None:
    for row in range(chain.rows):
        chain.residual[row] = chain.response[row]
    for j in range(len(chain.columns)):
        if chain.coefficients[j] != 0:
            add_multiple(chain.residual, -chain.coefficients[j], chain.columns[j])


@kernel
def _redraw_coefficients(chain: SpikeSlabChain, prior: Prior, rng: Generator) -> None:
    """Draws each indicator with its coefficient integrated out, then the coefficient."""
    noise, share = chain.scalars[NOISE], chain.scalars[SHARE]
    weak_score, length = _weak_score(chain, prior), -1.0
    for j in range(len(chain.columns)):
        forced = j < prior.always_included
        chance = 1.0 if forced else rng.random()
        # A column whose odds are long stays out on all but the luckiest draws, whatever its exact score.
        if chain.coefficients[j] == 0 and chance < 1 / (1 + LONG_ODDS):
            if length < 0:
                length = set_direction(chain.sketch, chain.residual)
            if length * largest_product(chain.sketch, j) < weak_score:
                continue
        slab = prior.wide_slab if forced else chain.scalars[SLAB]
        old = chain.coefficients[j]
        score = dot(chain.columns[j], chain.residual) + chain.squared_norms[j] * old
        precision = chain.squared_norms[j] + 1 / slab
        bayes_factor = math.exp(score * score / (2 * noise * precision)) / math.sqrt(slab * precision)
        new = 0.0
        if forced or chance >= (1 - share) / (1 - share + share * bayes_factor):
            new = score / precision + math.sqrt(noise / precision) * rng.standard_normal()
        if new != old:
            add_multiple(chain.residual, old - new, chain.columns[j])
            chain.coefficients[j], length = new, -1.0


@kernel
def _weak_score(chain: SpikeSlabChain, prior: Prior) -> float:
    """Returns the score below which no column has better than LONG_ODDS of entering."""
    slab, share, least_norm = chain.scalars[SLAB], chain.scalars[SHARE], math.inf
    for norm in chain.squared_norms[prior.always_included :]:
        least_norm = min(least_norm, norm)
    precision = least_norm + 1 / slab
    log_factor = math.log(LONG_ODDS * (1 - share) / share * math.sqrt(slab * precision))
    return math.sqrt(2 * chain.scalars[NOISE] * precision * max(log_factor, 0.0))


@kernel
def _redraw_noise(chain: SpikeSlabChain, prior: Prior, rng: Generator) -> None:
    forced, forced_squares = _count_and_squares(chain.coefficients[: prior.always_included])
    included, squares = _count_and_squares(chain.coefficients[prior.always_included :])
    spread = dot(chain.residual, chain.residual) + forced_squares / prior.wide_slab + squares / chain.scalars[SLAB]
    shape = prior.noise_shape + (chain.size + forced + included) / 2
    chain.scalars[NOISE] = inverse_gamma(shape, prior.noise_scale + spread / 2, rng)


@kernel
def _redraw_slab_and_share(chain: SpikeSlabChain, prior: Prior, rng: Generator) -> None:
    selectable = chain.coefficients[prior.always_included :]
    included, squares = _count_and_squares(selectable)
    scale = prior.slab_scale + squares / (2 * chain.scalars[NOISE])
    chain.scalars[SLAB] = inverse_gamma(prior.slab_shape + included / 2, scale, rng)
    if len(selectable):
        chain.scalars[SHARE] = rng.beta(prior.expected_included + included, 2.0 * len(selectable) - included)


@kernel
def _count_and_squares(coefficients: Array) -> tuple[int, float]:
    count, squares = 0, 0.0
    for value in coefficients:
        if value != 0:
            count += 1
            squares += value * value
    return count, squares
