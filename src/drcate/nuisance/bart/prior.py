"""The prior on rules: a variable that still has a cut in the node, then one of those cuts."""

from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.compiled.variates import random_index
from drcate.core.arrays import Array
from drcate.nuisance.bart.trees import MAX_DEPTH, ROOT


@kernel
def open_rules(rules: Array, node: int, first_rule: Array, variable: int) -> tuple[int, int]:
    """The range of a variable's rules that the node's ancestors have not settled."""
    start, stop = first_rule[variable], first_rule[variable + 1]
    while node > ROOT:
        rule = rules[node // 2]
        if start <= rule < stop:
            start, stop = (rule + 1, stop) if node % 2 else (start, rule)
        node //= 2
    return start, stop


@kernel
def has_open_rule(rules: Array, node: int, first_rule: Array) -> bool:
    variables = len(first_rule) - 1
    if variables > MAX_DEPTH:  # each ancestor can use up one variable at most
        return True
    for variable in range(variables):
        start, stop = open_rules(rules, node, first_rule, variable)
        if start < stop:
            return True
    return False


@kernel
def draw_rule(rules: Array, node: int, first_rule: Array, rising_weights: Array, rng: Generator) -> int:
    while True:
        if len(rising_weights):
            variable = place_among(rising_weights, rng.random() * rising_weights[-1])
        else:
            variable = random_index(len(first_rule) - 1, rng)
        start, stop = open_rules(rules, node, first_rule, variable)
        if start < stop:
            return start + random_index(stop - start, rng)


@kernel
def place_among(rising: Array, value: float) -> int:
    """The first place that holds more than `value`, or else the last."""
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > value else (middle + 1, high)
    return low
