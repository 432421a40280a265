"""Geweke's (2004) test of the move that shifts a cut, beside wrong versions of that move."""

import inspect
import itertools

import numba
import numpy as np
import pytest
from monte_carlo import assert_means

from drcate.compiled.vectors import padded
from drcate.nuisance.bart import moves
from drcate.nuisance.bart.backfit import _redraw_and_put_back, _take_out
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.moves import Target, move_tree
from drcate.nuisance.bart.trees import LEAF, ROOT, make_workspace, plant_forest, settle, total_node, walk_tree

pytestmark = pytest.mark.slow

X = np.array(list(itertools.product(np.arange(7.0), [0.0, 1])))  # six cuts of the first column, and one of the second
WEIGHTS = np.linspace(0.5, 2, len(X))
BASE, POWER, NOISE_PRECISION = 0.9, 2.0, 1.0


def joint_run(shift_cut):
    @numba.njit
    def sweep(target, rng):
        rules, values, work = target.forest.rules[0], target.forest.values[0], target.work
        total_node(ROOT, work, target.residual)
        leaves, twigs = walk_tree(rules, target.rows, work)
        _take_out(values, leaves, target)
        for _ in range(5):
            if move_tree(rules, leaves, twigs, target, rng):
                leaves, twigs = walk_tree(rules, target.rows, work)
        for _ in range(30):
            shift_cut(rules, leaves, target, rng)
        _redraw_and_put_back(values, leaves, target, rng)
        settle(work, target.residual)

    rng, rows, fit, seen = np.random.default_rng(0), CutPoints(X, 10).rows(X), np.zeros(len(X)), []
    forest, residual = plant_forest(1, BASE, POWER, 1), padded(fit)
    target = Target(forest, rows, make_workspace(rows, WEIGHTS), residual, NOISE_PRECISION, 1.0)
    for _ in range(30_000):
        noise = rng.normal(size=len(X)) / np.sqrt(NOISE_PRECISION * WEIGHTS)
        residual[: len(X)], y = noise, fit + noise
        sweep(target, rng)
        fit = y - residual[: len(X)]
        root, left = forest.rules[0, ROOT], forest.rules[0, 2 * ROOT]
        seen.append(
            [*(root == np.arange(7)), root == 2 and left != LEAF, np.mean(fit**2), np.mean(WEIGHTS * (y - fit) ** 2)]
        )
    return seen


PRIOR_MEANS = [*[BASE / 2 / 6] * 6, BASE / 2, BASE / 2 / 6 * BASE / 2**POWER, 1, 1 / NOISE_PRECISION]


def test_redrawing_the_data_between_sweeps_leaves_the_prior_in_place():
    assert_means(joint_run(moves.shift_cut), PRIOR_MEANS)


@pytest.mark.parametrize(
    ("right", "wrong"), [("rng.random() < 0.5", "rng.random() < 0.6"), ("return total / 2", "return 0.0")]
)
def test_that_check_fails_for_a_wrong_move(right, wrong):
    source, names = inspect.getsource(moves), {"__name__": "wrong"}
    assert source.count(right) == 1
    exec(source.replace(right, wrong), names)
    with pytest.raises(AssertionError, match="SEs"):
        assert_means(joint_run(names["shift_cut"]), PRIOR_MEANS)
