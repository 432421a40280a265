"""The tree against enumeration, and the budgets against a linear programme."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from drcate.policy.budgets import SpendingPath
from drcate.policy.cuts import Variable
from drcate.policy.tree import TreeSettings, best_tree

LEVELS = 4


def every_division(numbers, gappy, labels):
    yield from (numbers <= cut for cut in np.unique(numbers))
    for cut in [-np.inf, *np.unique(gappy[~np.isnan(gappy)])]:
        yield from (gappy <= cut, (gappy <= cut) | np.isnan(gappy))
    for size in (1, 2):
        yield from (np.isin(labels, chosen) for chosen in itertools.combinations(range(LEVELS), size))


def enumerated(rewards, rows, divisions, depth, least):
    best = rewards[rows].sum(axis=0).max()
    for left in divisions if depth else ():
        sides = rows & left, rows & ~left
        if min(side.sum() for side in sides) >= least:
            best = max(best, sum(enumerated(rewards, side, divisions, depth - 1, least) for side in sides))
    return best


@given(seed=st.integers(0, 10**6), depth=st.integers(1, 3), least=st.integers(1, 4), arms=st.integers(2, 4))
def test_the_tree_is_the_best_of_all_and_each_cut_changes_a_decision(seed, depth, least, arms):
    rng = np.random.default_rng(seed)
    rows = 12 if depth == 3 else 30
    gappy = np.where(rng.random(rows) < 0.3, np.nan, rng.integers(3, size=rows))
    columns = [rng.integers(6, size=rows) / 3, gappy, 1.0 * rng.integers(LEVELS, size=rows)]
    rewards = rng.normal(size=(rows, arms)) + rng.normal(size=arms) / 2
    variables = [Variable(columns[0]), Variable(gappy), Variable(columns[2], LEVELS)]

    tree = best_tree(variables, rewards, np.ones(rows), TreeSettings(depth, least, 50))

    best = enumerated(rewards, np.ones(rows, bool), list(every_division(*columns)), depth, least)
    assert rewards[np.arange(rows), tree.arms(columns, rows)].sum() == pytest.approx(best)
    assert min(len(in_leaf) for _, in_leaf in tree.leaves(columns, np.arange(rows))) >= least
    nodes = [tree]
    for node in nodes:
        nodes += node.branches
        assert not node.cut or len({leaf.arm for leaf, _ in node.leaves(columns, np.arange(rows))}) > 1


def test_it_finds_what_no_first_cut_shows():
    x = np.array(list(itertools.product([0.0, 1], repeat=3)))
    best = x.sum(axis=1).astype(int) % 2
    tree = best_tree(list(map(Variable, x.T)), np.eye(2)[best], np.ones(8), TreeSettings(3, 1, 7))
    np.testing.assert_array_equal(tree.arms(x.T, 8), best)


@given(seed=st.integers(0, 10**6), budget=st.floats(0, 4))
def test_a_budget_buys_what_a_linear_programme_does(seed, budget):
    rng = np.random.default_rng(seed)
    gains, costs, shares = rng.normal(size=(25, 4)), np.append(0, rng.uniform(0, 4, 3)), rng.dirichlet(np.ones(25))
    path = SpendingPath(gains, costs, shares)
    arms = path.arms_at(budget)
    spent, gained = shares @ costs[arms], shares @ gains[np.arange(25), arms]

    one_arm_each = {"A_eq": np.kron(np.eye(25), np.ones(4)), "b_eq": np.ones(25)}
    best = linprog(-(shares[:, None] * gains).ravel(), [np.kron(shares, costs)], [budget], **one_arm_each)
    assert spent <= budget + 1e-8
    assert gained + (budget - spent) * path.price_at(budget) == pytest.approx(-best.fun, abs=1e-6)
