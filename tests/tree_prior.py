"""Every tree on a small grid of covariates, with its prior chance: written apart from the sampler."""

import itertools

import numpy as np

from drcate.nuisance.bart.trees import LEAF

# One covariate with three values and one with two, so there are three rules. No leaf can be empty.
GRID = np.array(list(itertools.product([0.0, 1, 2], [0.0, 1])))
RULES = [(0, 0.5), (0, 1.5), (1, 0.5)]


def all_trees(x, base, power, rows=None, depth=0):
    """Yields (shape, prior, leaves). A shape is None or (rule, left, right); a leaf is a mask of rows."""
    rows = np.ones(len(x), bool) if rows is None else rows
    usable = [k for k, (j, cut) in enumerate(RULES) if x[rows, j].min() < cut < x[rows, j].max()]
    variables = [RULES[k][0] for k in usable]
    split = base / (1 + depth) ** power if usable else 0
    yield None, 1 - split, [rows]
    for k in usable:
        j, cut = RULES[k]
        chance = split / len(set(variables)) / variables.count(j)
        sides = [all_trees(x, base, power, rows & side, depth + 1) for side in (x[:, j] < cut, x[:, j] > cut)]
        for left, right in itertools.product(*sides):
            yield (k, left[0], right[0]), chance * left[1] * right[1], left[2] + right[2]


def shape_of(rules, node=1):
    if rules[node] == LEAF:
        return None
    return int(rules[node]), shape_of(rules, 2 * node), shape_of(rules, 2 * node + 1)


def leaves_of(rules, node=1):
    return [node] if rules[node] == LEAF else leaves_of(rules, 2 * node) + leaves_of(rules, 2 * node + 1)


def mean_leaves(forest):
    return np.mean([len(leaves_of(rules)) for rules in forest.rules])


def expected_leaves(base, power):
    return sum(prior * len(leaves) for _, prior, leaves in all_trees(GRID, base, power))
