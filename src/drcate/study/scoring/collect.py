"""Reads one cell's results, and keeps of each replicate only what the summary needs."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.study.fits.returned import AVERAGES
from drcate.study.grid.cells import Cell
from drcate.study.scoring.measures import Scores, limits, score
from drcate.study.scoring.own_measures import ARGUMENTS, measure_each
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts
from drcate.study.storage.parquet_format import header_of, read_part

LOCATIONS = ("random", "observed")
KEPT = ["replicate", "error", "band_multiplier", "heterogeneity_p", "diagnostics", "cpu_seconds", "spent_seconds"]
KEPT += ["warnings", *AVERAGES]


@dataclass(frozen=True)
class Collected:
    """One method's replicates in order. The scores of a failed one are NaN."""

    rows: pd.DataFrame
    scores: dict[str, Scores]  # by kind of location

    @property
    def succeeded(self) -> Array:
        return self.rows["error"].isna().to_numpy()

    @property
    def good(self) -> "Collected":
        return self.take(np.flatnonzero(self.succeeded))

    def take(self, which: Array) -> "Collected":
        scores = {at: {name: values[which] for name, values in part.items()} for at, part in self.scores.items()}
        return Collected(self.rows.iloc[which], scores)


def collect(
    results: Path, cell: Cell, headers: list[dict[str, Any]], level: float = 0.95, own: dict[str, str] | None = None
) -> dict[str, Collected]:
    """By method name. What made each file is added to `headers`. `own` names the user's measures."""
    folder = cell_folder(results, ESTIMATES, cell.scenario, cell.n)
    pieces: dict[str, list[Collected]] = defaultdict(list)
    for part in stored_parts(folder, set(cell.keys.values())):
        if part.start < cell.replicates:
            table = read_part(part.file_in(folder))
            headers.append(header_of(table.schema))
            keys = table["key"].to_numpy()
            for key in set(part.keys) & set(cell.keys.values()):
                pieces[key].append(_reduce(table.filter(keys == key), cell, level, own or {}))
    return {
        method.name: _join(pieces[cell.keys[method.name]], replicates, f"{folder} lacks replicates of {method.name}")
        for method, replicates in cell.wanted
    }


def _reduce(table: pa.Table, cell: Cell, level: float, own: dict[str, str]) -> Collected:
    rows, scores, locations = table.select(KEPT).to_pandas(), {}, len(cell.targets.truth)
    for at in LOCATIONS:
        stored, width = (at, locations) if at == "random" and locations else ("observed", cell.n)
        given = {name: _matrix(table[f"{stored}_{name}"], width) for name in ARGUMENTS}
        estimate, stderr, truth = given["estimate"], given["stderr"], given["truth"]
        lower, upper = given["lower"], given["upper"] = limits(estimate, stderr, level, given["lower"], given["upper"])
        scores[at] = score(estimate, stderr, truth, stored == "observed", (lower, upper))
        scores[at] |= {f"own {name}": measure_each(reference, given) for name, reference in own.items()}
        # For the zip plots: one interval from each replicate, taking the locations in turn.
        shown = np.stack([estimate - truth, stderr, lower - truth, upper - truth], axis=-1)
        scores[at]["shown"] = shown[np.arange(len(rows)), rows["replicate"] % width]
    rows["variability"], rows["true_variability"] = estimate.var(axis=1, ddof=1), truth.var(axis=1, ddof=1)
    rows["true_ate"] = truth.mean(axis=1)
    ate, ate_stderr, ate_lower, ate_upper = (rows[name].to_numpy(float) for name in AVERAGES)
    rows["ate_lower"], rows["ate_upper"] = limits(ate, ate_stderr, level, ate_lower, ate_upper)
    return Collected(rows, scores)


def _matrix(lists: pa.ChunkedArray, width: int) -> Array:
    matrix = np.full((len(lists), width), np.nan)
    matrix[lists.is_valid().to_numpy()] = lists.combine_chunks().flatten().to_numpy().reshape(-1, width)
    return matrix


def _join(pieces: list[Collected], replicates: int, lack: str) -> Collected:
    numbers, first = np.unique([r for piece in pieces for r in piece.rows["replicate"]], return_index=True)
    if not np.array_equal(numbers[:replicates], np.arange(replicates)):
        raise DrcateError(f"{lack}. Run the command again to make them.")
    scores = {
        at: {name: np.concatenate([piece.scores[at][name] for piece in pieces]) for name in pieces[0].scores[at]}
        for at in LOCATIONS
    }
    return Collected(pd.concat([piece.rows for piece in pieces]), scores).take(first[:replicates])
