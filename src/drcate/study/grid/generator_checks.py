"""What can be wrong with a user's data sets, though each one has the right shape."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from drcate.core.errors import DrcateError
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.sources.datasets import Dataset
from drcate.study.sources.generators import FunctionMechanism
from drcate.study.sources.truth_check import varies_beyond

CHECKED_ROWS = 2000
MOST_DRAWS = 20


def check_repeats(cell: Cell) -> None:
    """Refuses a generator that does not repeat its data, since each method's job draws them for itself."""
    if isinstance(cell.mechanism, FunctionMechanism) and not _same(_draw(cell, 0), _draw(cell, 0)):
        raise DrcateError(
            "Called twice with the same rng, it gave different data, so each method would be scored on other data. "
            "Take all randomness from rng: rng.normal(), not np.random.normal()."
        )


def cautions_about_data(study: Study) -> Iterator[str]:
    """Yields at most one caution of each kind for an entry of the config."""
    cautioned = set()
    for cell in {cell.scenario: cell for cell in study.cells}.values():
        for check in (_about_seed, _about_new_truths, _about_truth):
            if (cell.entry, check) not in cautioned and (caution := check(cell)):
                cautioned.add((cell.entry, check))
                yield f"In scenario {cell.scenario}, {caution}"


def _about_seed(cell: Cell) -> str | None:
    draws = _draws(cell, 2) if isinstance(cell.mechanism, FunctionMechanism) else []
    if len(draws) == 2 and _same(*draws):
        return "every replicate has the same data. The generator should draw from rng, and set no seed of its own."
    return None


def _about_new_truths(cell: Cell) -> str | None:
    if not isinstance(cell.mechanism, FunctionMechanism) or cell.has_one_truth or not cell.locations:
        return None
    caution = "each replicate draws an effect of its own, and is scored against that."
    if cell.mechanism.modifiers:
        caution += " Its truth at the random locations cannot be known, so the summary has only the observed ones."
    if _draw(cell, 0).sample.true_average is None:
        caution += " The true average is that of its own rows, unless the generator returns its population's as 'ate'."
    return caution


def _about_truth(cell: Cell) -> str | None:
    mechanism = cell.mechanism
    if not mechanism.modifiers:
        return None
    if isinstance(mechanism, FunctionMechanism) and cell.locations:
        count = min(MOST_DRAWS, -(-CHECKED_ROWS // cell.n)) if cell.has_one_truth else 1
    elif not cell.locations and len(mechanism.modifiers) < mechanism.p:  # a benchmark
        count = 1
    else:
        return None  # a formula for the effect can name only modifiers
    draws = _draws(cell, count)
    x, effect = np.vstack([draw.sample.x for draw in draws]), np.concatenate([draw.truth for draw in draws])
    cause = varies_beyond(effect[: 2 * CHECKED_ROWS], x[: 2 * CHECKED_ROWS], mechanism.modifiers)
    return cause and (
        f"the true effect varies with {cause}. The methods estimate E(effect | modifiers), so their errors will look "
        "too large and their coverage too low. Return that average as the truth, or add to 'modifiers'."
    )


def _draw(cell: Cell, seed: int) -> Dataset:
    return cell.mechanism.draw(cell.n, np.random.default_rng(seed))


def _draws(cell: Cell, count: int) -> list[Dataset]:
    draws = [_draw(cell, 0)]
    for seed in range(1, count):
        with suppress(Exception):  # a generator that fails now and then gives failed replicates, which are reported
            draws.append(_draw(cell, seed))
    return draws


def _same(first: Dataset, second: Dataset) -> bool:
    parts = [(draw.sample.x, draw.sample.t, draw.sample.y, draw.truth) for draw in (first, second)]
    return all(np.array_equal(one, other, equal_nan=True) for one, other in zip(*parts, strict=True))
