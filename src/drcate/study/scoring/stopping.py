"""When a cell has enough replicates for its `precision`.

It is looked at after fixed numbers of replicates, and stops at the first look that is precise enough. The answer
depends on the replicates alone: not on the order in which they were made, nor on any later ones that are stored.
The error that comes from the locations is left out, since no number of replicates lessens it.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drcate.study.config.schema import Config
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.scoring.cell_measures import SHARES, Collected, Scored, Scoring, collect
from drcate.study.scoring.monte_carlo import Performance
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts

BLOCK = 50
OF_SQUARES = ("rmse", "mse", "ate_rmse", "se_ratio", "pooled_se_ratio", "ate_se_ratio")
REPLICATES_PER_SPREAD = 30  # times the square of the errors' kurtosis less 1: 120 for normal errors


class Decision(NamedTuple):
    replicates: int
    is_final: bool  # or must the cell be looked at again, once it has them?


def looks(cap: int) -> Iterator[int]:
    """Yields multiples of BLOCK, which spread out by about a quarter so that a long run has few rounds."""
    count = BLOCK
    while count < cap:
        yield count
        count += BLOCK * max(1, count // (4 * BLOCK))
    yield cap


def is_precise(measures: Mapping[str, Performance], replicates: int, precision: dict[str, float]) -> bool:
    """Returns whether each measure has its precision. One that the method lacks holds nothing up."""
    for name, target in precision.items():
        if not math.isfinite(measures[name].value):
            continue
        # A run of intervals that all happen to cover has an SE of 0. Stopping there would flatter the method.
        one_more_miss = 1 / max(1, replicates) if name in SHARES else 0
        if math.hypot(measures[name].mcse, one_more_miss) > target:
            return False
        if name in OF_SQUARES and replicates < _needed_for_tails(name, measures[name], replicates):
            return False
    return True


def _needed_for_tails(name: str, measured: Performance, replicates: int) -> float:
    """Returns the replicates that heavy tails need, since between wild errors an RMSE and its SE are too small."""
    of_mean_square = measured.mcse / (measured.value or 1) * (1 if name == "mse" else 2)
    return REPLICATES_PER_SPREAD * (replicates * of_mean_square**2) ** 2


def decide(results: Path, cell: Cell, config: Config) -> Decision:
    if not cell.precision:
        return Decision(cell.replicates, True)
    stored = _stored(results, cell)
    scoring = Scoring.of(cell.up_to(stored), config, cell.precision)
    collected = collect(results, scoring) if stored else {}
    for count in looks(cell.replicates):
        if count == cell.replicates or count > stored:
            break
        # A method with a lower cap of its own has all that it will get.
        growing = (method for method, cap in cell.wanted if cap >= count)
        so_far = (scoring.with_true_averages(collected[m.name].take(np.arange(count)), m) for m in growing)
        if all(_has_precision(replicates.good, scoring) for replicates in so_far):
            return Decision(count, True)
    return Decision(count, count == cell.replicates)


def collect_settled(
    study: Study, cell: Cell, measures: Collection[str], headers: list[dict[str, Any]] | None = None
) -> tuple[dict[str, Collected], Scoring]:
    """Returns the replicates that count for the cell's methods, ready for these measures, and how they are scored.

    The cell may have only some of its methods. They stop where all its methods together do.
    """
    if cell.precision:
        cell = cell.up_to(decide(study.results, study.whole(cell), study.config).replicates)
    scoring = Scoring.of(cell, study.config, measures)
    return collect(study.results, scoring, headers), scoring


def _has_precision(good: Collected, scoring: Scoring) -> bool:
    for name, target in scoring.cell.precision.items():
        found = Scored(good, scoring.cell.scored_at[0], scoring).measure(name).at_fixed_locations()
        if not is_precise({name: found}, len(found.replicates), {name: target}):
            return False
    return True


def _stored(results: Path, cell: Cell) -> int:
    """Returns the first replicate that some method wants and lacks."""
    parts = stored_parts(cell_folder(results, ESTIMATES, cell.scenario, cell.n), set(cell.keys.values()))
    first_gap = cell.replicates
    for method, wanted in cell.wanted:
        held = {r for part in parts if cell.keys[method.name] in part.keys for r in part.replicates}
        first_gap = min([first_gap, *(set(range(wanted)) - held)])
    return first_gap
