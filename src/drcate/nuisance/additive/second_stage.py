"""The same model as a second stage: it regresses the pseudo-outcomes on the modifiers."""

import numpy as np

from drcate.core.arrays import Matrix, PerRow
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.inference.draws import PseudoOutcomes
from drcate.nuisance.additive.regressor import LIGHT_MOVES, Regressor
from drcate.nuisance.additive.screening import thinned
from drcate.nuisance.additive.surface import PackedForest, Surface
from drcate.nuisance.bart.additive_chain import GIVEN_NOISE
from drcate.nuisance.models import AdditiveBcf

MODEL = AdditiveBcf(trees=25, scale=0.25, term_scale=0.1, chains=4, burn_in=200)
OF_SDS = AdditiveBcf(trees=10, chains=1, burn_in=60, interactions=False)
DRAWS_PER_CHAIN = 100


def unknown_multiple(v: Matrix, sds: PerRow, count: int, seed: int) -> Surface:
    """Returns draws of a standard normal times a function of the modifiers that follows these sds of the rows."""
    rows, normals = thinned(len(v)), random_stream(seed).standard_normal(count)
    sample = Sample(v[rows], v[rows], np.zeros(len(sds[rows])), sds[rows] / sds.max())
    regressor, factors = Regressor(OF_SDS, sample, False, seed), sds.max() * (normals - normals.mean()) / normals.std()
    regressor.advance(0, OF_SDS.burn_in, LIGHT_MOVES)
    (chain,) = regressor.chains
    of_features = regressor.feature_weights(np.outer(factors, chain.blocks.coefficients))[0]
    forests = [PackedForest.of([chain.forests[0].term.forest], [factor]) for factor in factors]
    of_levels = regressor.intercepts(np.outer(factors, chain.intercepts.values), [1] * len(regressor.factors))
    trees = regressor.cuts[0], OF_SDS.trees, forests, regressor.log_tree_scale
    return Surface(regressor.terms, of_features, *trees, 1, of_levels).of_x_alone()


def regress_pseudo_outcomes(
    v: Matrix,
    draws: PseudoOutcomes,
    weights: PerRow,
    seed: int,
    design: SamplingDesign,
    thin: int,
    count: int | None = None,
    large_factors: tuple[range, ...] = (),
    may_bend: bool = True,
) -> Surface:
    """Returns draws of the effect that carry the nuisance models' uncertainty: each sweep takes new pseudo-outcomes.

    `weights` multiply any that the draws have. Those change from draw to draw, which the sampler's own cannot. So a row
    of weight w < 1 is made up to 1 with an imaginary row that is drawn from the fit, which leaves the weighted
    posterior as it is. Each cluster gets a random intercept, which is no part of the effect. With `may_bend`, it
    can follow a curve in the sum of its clear lines.
    """
    of_draws = np.broadcast_to(np.float32(1), draws.weighted.shape) if draws.weights is None else draws.weights
    weights = weights / np.max(weights * of_draws.max(axis=0))
    mean_weight, mean_weighted = weights * of_draws.mean(axis=0), weights * draws.weighted.mean(axis=0)
    center = mean_weighted.sum() / mean_weight.sum()
    centred = mean_weighted - mean_weight * center
    scale = float(np.sqrt(np.sum(centred**2) / mean_weight.sum())) or 1.0
    regressor = Regressor(
        MODEL,
        Sample(v, v, np.zeros(len(v)), centred / scale, large_factors, design),
        False,
        seed,
        None,
        design.clusters,
        may_bend=may_bend,
    )

    rows, coefficients, intercepts, forests = len(v), [], [], []
    for k, rng in enumerate(regressor.rngs):
        regressor.chains[k] = chain = regressor.chains[k]._replace(noise_prior=GIVEN_NOISE)
        response, residual = chain.response[:rows], chain.residual[:rows]
        for sweep, draw in enumerate(rng.integers(len(draws.weighted), size=MODEL.burn_in + thin * DRAWS_PER_CHAIN)):
            fit, weight = response - residual, weights * of_draws[draw]
            of_clusters = sum(term.at_rows for term in regressor.cluster_terms[k])
            misfit = (weights * draws.weighted[draw] - weight * center) / scale - weight * (fit + of_clusters)
            variance = max(misfit @ misfit / weight.sum(), 1e-8)  # that of a sandwich estimator, for the mean
            residual[:] = misfit + np.sqrt(variance * (1 - weight).clip(min=0)) * rng.standard_normal(rows)
            response[:], chain.noise_precision[0] = fit + residual, 1 / variance
            regressor.advance(k, 1, LIGHT_MOVES)
            if sweep >= MODEL.burn_in and (sweep - MODEL.burn_in) % thin == 0:
                coefficients.append(chain.blocks.coefficients.copy())
                intercepts.append(chain.intercepts.values.copy())
                forests.append(PackedForest.of([chain.forests[0].term.forest], [scale]))
    in_turn = np.arange(len(forests)).reshape(MODEL.chains, -1).T.ravel()
    in_turn = np.resize(in_turn, count or len(in_turn))
    of_features = scale * regressor.feature_weights(np.array(coefficients)[in_turn])[0]
    of_features[:, 0] += center
    trees = regressor.cuts[0], MODEL.trees, [forests[k] for k in in_turn], regressor.log_tree_scale
    of_levels = regressor.intercepts(np.array(intercepts)[in_turn], [scale] * len(regressor.factors))
    return Surface(regressor.terms, of_features, *trees, MODEL.chains, of_levels).of_x_alone()
