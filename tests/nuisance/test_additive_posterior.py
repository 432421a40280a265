"""Does the additive causal forest's chain have the right stationary distribution?"""

import functools
import itertools

import numpy as np
import pytest
from monte_carlo import assert_means
from scipy import stats
from tree_prior import GRID

from drcate.compiled.vectors import bit_masks, padded
from drcate.core.arrays import FAR
from drcate.nuisance.bart.additive_chain import (
    GIVEN_NOISE,
    LEVELS,
    STEP,
    AdditiveChain,
    Forests,
    reweighted,
    run_additive,
    start_forest,
)
from drcate.nuisance.bart.backfit import Moves, NoisePrior
from drcate.nuisance.bart.cluster_effects import ClusterTerm
from drcate.nuisance.bart.columns import Columns
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.levels import MEDIAN_SD, Factor, start_intercepts
from drcate.nuisance.bart.sparse_blocks import SLAB_DF, SLAB_SHAPE, Family, start_blocks
from drcate.nuisance.bart.trees import ROOT, plant_forest

ROWS, SIGNS = len(GRID), np.array([-1.0, 1, 1, -1, -1, 1])
COLUMNS = np.random.default_rng(0).normal(size=(5, ROWS))
NOISE, SCALES, ABSENT, FOREST_SCALE = NoisePrior(4.0, 3.0), (0.5, 0.3), 2.0, 0.2
MOVES, PRECISIONS, TREE_SCALE = Moves(3, 1), np.array([0.5, 1, 3, 0.7, 2, 1.5]), np.array([1.5, 1, 0.6, 2, 0.8, 1])


def start(binary, noise_prior=NOISE):
    """Starts a chain with an ever-present column, and three blocks that may be out, one of them of two columns.

    The forests are the baseline, the effect, and one for the treated alone.
    """
    rows = CutPoints(GRID, 10).rows(GRID)
    treated = rows._replace(everyone=bit_masks(SIGNS > 0))
    families = [Family(SCALES[0], 0), Family(SCALES[1], ABSENT)]
    shared = np.array([np.ones(ROWS), SIGNS, [2, 1, 0.5, 4, 1, 2]])
    second, third = np.array([[0, 1, 0, 2, 2], [0, 0, 2, 1, 2]])
    series = np.vstack([shared, COLUMNS / shared[second] / shared[third]])
    columns = Columns(padded(series), np.column_stack([3 + np.arange(5), second, third]))
    return AdditiveChain(
        size=ROWS,
        copies=float(ROWS),
        blocks=start_blocks(columns, [1, 2, 1, 1], [0, 1, 1, 1], families),
        forests=Forests(
            start_forest(plant_forest(2, 0.8, 1, 1), seen, FOREST_SCALE, signs)
            for seen, signs in [(rows, SIGNS[:0]), (rows, SIGNS), (treated, SIGNS[:0])]
        ),
        intercepts=start_intercepts(GRID, (), 1.0),
        signs=SIGNS.copy() if binary else np.empty(0),
        response=padded(SIGNS),
        residual=padded(SIGNS),
        noise_prior=noise_prior,
        noise_precision=np.ones(1),
        sweeps=np.zeros(1, np.int64),
    )


def watched(chain):
    blocks, (baseline, effect, treated) = chain.blocks, chain.forests
    levels = effect.weights.levels
    return [
        blocks.included[1],
        blocks.included[2] & blocks.included[3],
        abs(blocks.coefficients[0]) < SCALES[0],
        abs(blocks.coefficients[1]) > SCALES[1],
        np.mean(np.abs(baseline.term.fit[:ROWS]) < FOREST_SCALE),
        np.mean(effect.term.fit[:ROWS] > 0),
        levels.mean(),
        levels[0] == levels[1],
        (effect.term.forest.rules[0, ROOT] == 2) * (levels[1] > levels[0]),
        baseline.term.forest.rules[0, ROOT] >= 0,
        abs(treated.term.fit[1]) < FOREST_SCALE,
    ]


@functools.cache
def prior_means():
    rng, size = np.random.default_rng(1), 2_000_000
    slab = np.abs(rng.standard_t(SLAB_DF, size) / np.sqrt(rng.gamma(SLAB_SHAPE, size=size)))
    within_scale = np.mean(np.abs(rng.standard_cauchy(size) * rng.standard_normal(size)) < 1)
    share = stats.beta(1, ABSENT)
    # Two weights from shares with a flat prior: a pair of equal levels is twice as likely as any other pair.
    pairs = {(a, b): (1 + (a == b)) / (LEVELS * (LEVELS + 1)) for a, b in itertools.product(range(LEVELS), repeat=2)}
    return [
        share.mean(),
        share.moment(2),
        np.mean(slab < 1),
        share.mean() * np.mean(slab > 1),
        within_scale,
        0.5,
        (LEVELS - 1) / 2,
        2 / (LEVELS + 1),
        sum(chance * 0.8 * STEP**b / (STEP**a + STEP**b) for (a, b), chance in pairs.items() if b > a),
        0.8,
        within_scale,
    ]


def prior_run(chain):
    rng = np.random.default_rng(2)
    chain.noise_precision[0] = 1e-20
    return [watched(chain) for _ in range(20_000) if run_additive(chain, 4, MOVES, rng) is None]


def joint_run(binary, noise_factor=1.0, is_uneven=False):
    """Runs Geweke's (2004) test: the data are redrawn from the model between sweeps."""
    rng, chain, seen = np.random.default_rng(3), start(binary), []
    precisions, tree_scale = (PRECISIONS, TREE_SCALE) if is_uneven else (1, 1)
    if is_uneven:
        chain = reweighted(chain, precisions, tree_scale)
    for _ in range(30_000):
        run_additive(chain, 2, MOVES, rng)
        baseline, effect, treated = (forest.term.fit[:ROWS] for forest in chain.forests)
        fit = chain.blocks.coefficients @ COLUMNS + tree_scale * (baseline + SIGNS * effect + treated)
        noise = noise_factor * rng.normal(size=ROWS) / np.sqrt(precisions * chain.noise_precision[0])
        chain.response[:ROWS], chain.residual[:ROWS] = fit + noise, noise
        if binary:
            chain.signs[:] = np.sign(fit + noise)
        seen.append([*watched(chain), chain.noise_precision[0]])
    return seen


@pytest.mark.slow
def test_without_the_likelihood_it_recovers_the_prior():
    assert_means(prior_run(start(False, GIVEN_NOISE)), prior_means())


@pytest.mark.slow
def test_that_check_fails_for_another_prior():
    chain = start(False, GIVEN_NOISE)
    chain.blocks.priors[1, 1] = 1.5 * ABSENT
    with pytest.raises(AssertionError, match="SEs"):
        assert_means(prior_run(chain), prior_means())


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.slow
def test_redrawing_the_data_between_sweeps_leaves_the_prior_in_place(binary):
    assert_means(joint_run(binary), [*prior_means(), 1 if binary else NOISE.shape / NOISE.scale])


@pytest.mark.slow
def test_that_check_fails_for_another_likelihood():
    with pytest.raises(AssertionError, match="SEs"):
        assert_means(joint_run(False, noise_factor=1.05), [*prior_means(), NOISE.shape / NOISE.scale])


@pytest.mark.slow
def test_uneven_noise_and_scaled_trees_leave_the_prior_in_place():
    assert_means(joint_run(False, is_uneven=True), [*prior_means(), NOISE.shape / NOISE.scale])


@pytest.mark.slow
def test_that_check_fails_if_the_sampler_has_other_precisions_than_the_data():
    with pytest.raises(AssertionError, match="SEs"):
        assert_means(joint_run(False, np.sqrt(PRECISIONS), is_uneven=True), [*prior_means(), NOISE.shape / NOISE.scale])


def limited_run(noise_factor):
    """Runs Geweke's test for a latent that is seen only between some of these thresholds.

    It has no trees, since the tail of their scale's prior would hold the chain for thousands of sweeps.
    """
    rng, seen, thresholds = np.random.default_rng(5), [], np.array([-FAR, -1, -0.2, 0, 2, FAR])
    bare = start_forest(plant_forest(0, 0.8, 1, 1), CutPoints(GRID, 10).rows(GRID), FOREST_SCALE, SIGNS[:0])
    chain = start(False)._replace(forests=Forests([bare] * 3), limits=np.tile([-FAR, FAR], (ROWS, 1)))
    for _ in range(15_000):
        run_additive(chain, 2, MOVES, rng)
        latents = (chain.response - chain.residual)[:ROWS] + noise_factor * rng.normal(size=ROWS)
        chain.limits[:] = thresholds[np.searchsorted(thresholds, latents).clip(1, 5)[:, None] - [1, 0]]
        included, (first, second, *_) = chain.blocks.included, np.abs(chain.blocks.coefficients)
        seen.append([included[1], included[2] & included[3], first < SCALES[0], second > SCALES[1]])
    return seen


@pytest.mark.slow
def test_latents_between_limits_leave_the_prior_in_place_unless_their_noise_is_another():
    assert_means(limited_run(1), prior_means()[:4])
    with pytest.raises(AssertionError, match="SEs"):
        assert_means(limited_run(1.5), prior_means()[:4])


def clustered_run(excess):
    """Runs Geweke's test again, with a value for each of three clusters in the data.

    After a redraw the residuals must be standard normals, whatever the values.
    """
    rng, chain, seen = np.random.default_rng(4), reweighted(start(False), PRECISIONS, TREE_SCALE), []
    term = ClusterTerm(np.array([0, 0, 0, 1, 1, 2]), SIGNS)
    for _ in range(15_000):
        run_additive(chain, 2, MOVES, rng)
        term.redraw(chain, rng)
        seen.append([*watched(chain)[:4], term.sd < MEDIAN_SD, np.mean(np.abs(term.values) < MEDIAN_SD)])
        fit, sds = chain.response[:ROWS] - chain.residual[:ROWS], (PRECISIONS * chain.noise_precision[0]) ** -0.5
        normals, noise = chain.residual[:ROWS] / sds, sds * rng.normal(size=ROWS)
        seen[-1] += [np.mean(normals**2), np.mean(normals * np.sign(term.at_rows))]
        chain.residual[:ROWS] = noise + excess * term.at_rows
        chain.response[:ROWS] = fit + chain.residual[:ROWS]
    return seen


@pytest.mark.slow
def test_effects_of_clusters_leave_the_prior_in_place_only_if_they_are_the_datas():
    means = prior_means()
    expected = [*means[:4], 0.5, means[4], 1, 0]
    assert_means(clustered_run(excess=0), expected)
    with pytest.raises(AssertionError, match="SEs"):
        assert_means(clustered_run(excess=-0.3), expected)


def coded_run(multipliers_in_data):
    """Runs Geweke's test with intercepts for a code and effects for it, each of which learns its sd."""
    codes, multipliers = np.array([[7.0], [7], [7], [2], [2], [40]]), np.array([np.ones(ROWS), 3 * SIGNS + 1])
    intercepts = start_intercepts(codes, [Factor.of(codes, range(1))] * 2, None, None, multipliers)
    rng, chain, seen = np.random.default_rng(5), start(False)._replace(intercepts=intercepts), []
    chain = reweighted(chain, PRECISIONS, TREE_SCALE)
    for _ in range(12_000):
        run_additive(chain, 2, MOVES, rng)
        seen.append([*watched(chain)[:4], *(np.abs([*intercepts.sds, *intercepts.values[[0, 4]]]) < MEDIAN_SD)])
        baseline, effect, treated = (forest.term.fit[:ROWS] for forest in chain.forests)
        fit = chain.blocks.coefficients @ COLUMNS + TREE_SCALE * (baseline + SIGNS * effect + treated)
        of_codes = multipliers * intercepts.values[intercepts.levels]
        noise = rng.normal(size=ROWS) / np.sqrt(PRECISIONS * chain.noise_precision[0])
        chain.response[:ROWS] = fit + multipliers_in_data @ of_codes + noise
        chain.residual[:ROWS] = chain.response[:ROWS] - fit - of_codes.sum(axis=0)
    return seen


@pytest.mark.slow
def test_intercepts_of_a_code_leave_the_prior_in_place_only_if_they_are_the_datas():
    means = prior_means()
    expected = [*means[:4], 0.5, 0.5, means[4], means[4]]
    assert_means(coded_run(np.array([1, 1])), expected)
    with pytest.raises(AssertionError, match="SEs"):
        assert_means(coded_run(np.array([1, 0.7])), expected)
