"""The hot loops: sums and updates over padded float32 vectors."""

from drcate.compiled.jit import kernel
from drcate.compiled.lanes import WORD, add, add_where, broadcast, count_bits, keep_where, load, multiply, store, total
from drcate.core.arrays import Array


@kernel
def count_rows(mask: Array) -> int:
    count = 0
    for word in range(len(mask)):
        count += count_bits(mask[word])
    return count


@kernel
def sum_rows(values: Array, mask: Array) -> float:
    sums = broadcast(0.0)
    for word in range(len(mask)):
        sums = add_where(mask[word], sums, load(values, word))
    return total(sums)


@kernel
def add_to_rows(values: Array, mask: Array, amount: float) -> None:
    amounts = broadcast(amount)
    for word in range(len(mask)):
        store(values, word, add_where(mask[word], load(values, word), amounts))


@kernel
def dot(left: Array, right: Array) -> float:
    sums = broadcast(0.0)
    for word in range(len(left) // WORD):
        sums = add(sums, multiply(load(left, word), load(right, word)))
    return total(sums)


@kernel
def add_multiple(values: Array, factor: float, other: Array) -> None:
    factors = broadcast(factor)
    for word in range(len(values) // WORD):
        store(values, word, add(load(values, word), multiply(factors, load(other, word))))


@kernel
def sum_weighted_rows(values: Array, weights: Array, mask: Array) -> tuple[float, float]:
    """The sums of weights times values, and of the weights."""
    sums, masses = broadcast(0.0), broadcast(0.0)
    for word in range(len(mask)):
        inside = keep_where(mask[word], load(weights, word))
        sums, masses = add(sums, multiply(inside, load(values, word))), add(masses, inside)
    return total(sums), total(masses)


@kernel
def weighted_dot(left: Array, right: Array, weights: Array) -> float:
    """Empty weights are all 1."""
    if not len(weights):
        return dot(left, right)
    sums = broadcast(0.0)
    for word in range(len(left) // WORD):
        sums = add(sums, multiply(multiply(load(left, word), load(weights, word)), load(right, word)))
    return total(sums)
