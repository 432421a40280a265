"""The columns of a sparse regression, which are multiplied out only as they are read."""

from typing import Any, NamedTuple

from drcate.compiled.jit import kernel
from drcate.compiled.vectors import WORD, broadcast, load, store, total
from drcate.core.arrays import Array

WORDS_PER_SUM = 128  # in float32; more would round by more than the regression's jitter


class Columns(NamedTuple):
    """Each column is a product of three series, such as two lines and an arm's multiplier.

    The series are far fewer than the columns, so a long table takes less memory, and more of it stays in the cache.
    """

    series: Array  # (series, padded rows); the first is the constant 1
    factors: Array  # (columns, 3): which of the series


@kernel
def _word_of(columns: Columns, column: int, word: int) -> Any:
    series, factors = columns
    words = series.shape[1] // WORD
    values = load(series, factors[column, 0] * words + word)
    if factors[column, 1]:
        values = values * load(series, factors[column, 1] * words + word)
    if factors[column, 2]:
        values = values * load(series, factors[column, 2] * words + word)
    return values


@kernel
def dot_with_column(columns: Columns, column: int, values: Array, weights: Array) -> float:
    """Returns the weighted product of a column and the values. Empty weights are all 1."""
    sums = broadcast(0.0)
    for word in range(len(values) // WORD):
        products = _word_of(columns, column, word) * load(values, word)
        sums = sums + (products * load(weights, word) if len(weights) else products)
    return total(sums)


@kernel
def dot_of_columns(columns: Columns, left: int, right: int, weights: Array) -> float:
    words, product = columns.series.shape[1] // WORD, 0.0
    for start in range(0, words, WORDS_PER_SUM):
        sums = broadcast(0.0)
        for word in range(start, min(words, start + WORDS_PER_SUM)):
            products = _word_of(columns, left, word) * _word_of(columns, right, word)
            sums = sums + (products * load(weights, word) if len(weights) else products)
        product += total(sums)
    return product


@kernel
def add_column(values: Array, factor: float, columns: Columns, column: int) -> None:
    factors = broadcast(factor)
    for word in range(len(values) // WORD):
        store(values, word, load(values, word) + factors * _word_of(columns, column, word))
