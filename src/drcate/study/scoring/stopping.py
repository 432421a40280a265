"""When a cell has enough replicates for its `precision`.

It is looked at after fixed numbers of replicates, and stops at the first look that is precise enough. The answer
depends on the replicates alone: not on the order in which they were made, nor on any later ones that are stored.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drcate.study.config.schema import Config
from drcate.study.grid.cells import Cell
from drcate.study.scoring.cell_measures import measure_all
from drcate.study.scoring.collect import Collected, Scoring, collect
from drcate.study.scoring.measures import Measured
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts

BLOCK = 50
SHARES = ("coverage", "ate_coverage", "band_coverage", "rejection_rate", "ate_rejection_rate", "value_coverage")
OF_SQUARES = ("rmse", "ate_rmse", "se_ratio", "ate_se_ratio")
REPLICATES_PER_SPREAD = 30  # times the square of the errors' kurtosis less 1: 120 for normal errors


class Decision(NamedTuple):
    replicates: int
    is_final: bool  # or must the cell be looked at again, once it has them?


def looks(cap: int) -> Iterator[int]:
    """Multiples of BLOCK. They spread out by about a quarter, so that a long run has few rounds."""
    count = BLOCK
    while count < cap:
        yield count
        count += BLOCK * max(1, count // (4 * BLOCK))
    yield cap


def is_precise(measures: dict[str, Measured], replicates: int, precision: dict[str, float]) -> bool:
    """A measure that the method lacks holds nothing up."""
    for name, target in precision.items():
        if not math.isfinite(measures[name].value):
            continue
        # A run of intervals that all happen to cover has an SE of 0. Stopping there would flatter the method.
        one_more_miss = 1 / max(1, replicates) if name in SHARES else 0
        if math.hypot(measures[name].mcse, one_more_miss) > target:
            return False
        if name in OF_SQUARES and replicates < _needed_for_tails(measures[name], replicates):
            return False
    return True


def _needed_for_tails(root_mean_square: Measured, replicates: int) -> float:
    """Under heavy tails an RMSE and its SE are both too small between wild errors, and a cell would stop just then."""
    value, mcse = root_mean_square
    return REPLICATES_PER_SPREAD * (4 * replicates * (mcse / (value or 1)) ** 2) ** 2


def decide(results: Path, cell: Cell, config: Config) -> Decision:
    if not cell.precision:
        return Decision(cell.replicates, True)
    stored = _stored(results, cell)
    collected = collect(results, cell.up_to(stored), [], config.level, config.measures) if stored else {}
    scoring = Scoring(cell, config.level, config.measures)
    for count in looks(cell.replicates):
        if count == cell.replicates or count > stored:
            break
        # A method with a lower cap of its own has all that it will get.
        growing = [part.take(np.arange(count)) for part in collected.values() if len(part.rows) >= count]
        if all(_has_precision(scoring.with_true_averages(part).good, scoring) for part in growing):
            return Decision(count, True)
    return Decision(count, count == cell.replicates)


def _has_precision(good: Collected, scoring: Scoring) -> bool:
    wanted = scoring.cell.precision
    found = measure_all(good, scoring.cell.scored_at[0], scoring, wanted)
    return all(
        is_precise({name: found[name].measured}, found[name].replicates, {name: target})
        for name, target in wanted.items()
    )


def _stored(results: Path, cell: Cell) -> int:
    """The first replicate that some method wants and lacks."""
    parts = stored_parts(cell_folder(results, ESTIMATES, cell.scenario, cell.n), set(cell.keys.values()))
    first_gap = cell.replicates
    for method, wanted in cell.wanted:
        held = {r for part in parts if cell.keys[method.name] in part.keys for r in part.replicates}
        first_gap = min([first_gap, *(set(range(wanted)) - held)])
    return first_gap
