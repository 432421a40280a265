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
from drcate.study.grid.cells import Cell
from drcate.study.scoring.measures import Scores, score
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts
from drcate.study.storage.parquet_format import header_of, read_part

LOCATIONS = ("random", "observed")
KEPT = ["replicate", "error", "band_multiplier", "heterogeneity_p", "diagnostics", "cpu_seconds", "spent_seconds"]


@dataclass(frozen=True)
class Collected:
    """One method's replicates in order. The scores of a failed one are NaN."""

    rows: pd.DataFrame
    scores: dict[str, Scores]  # by kind of location

    @property
    def succeeded(self) -> Array:
        return self.rows["error"].isna().to_numpy()

    def take(self, which: Array) -> "Collected":
        scores = {at: {name: values[which] for name, values in part.items()} for at, part in self.scores.items()}
        return Collected(self.rows.iloc[which], scores)


def collect(results: Path, cell: Cell, headers: list[dict[str, Any]]) -> dict[str, Collected]:
    """By method name. What made each file is added to `headers`."""
    folder = cell_folder(results, ESTIMATES, cell.scenario, cell.n)
    pieces: dict[str, list[Collected]] = defaultdict(list)
    most = max(replicates for _, replicates in cell.wanted)
    for part in stored_parts(folder, set(cell.keys.values())):
        if part.start < most:
            table = read_part(part.file_in(folder))
            headers.append(header_of(table.schema))
            keys = table["key"].to_numpy()
            for key in set(part.keys) & set(cell.keys.values()):
                pieces[key].append(_reduce(table.filter(keys == key), len(cell.targets.truth), cell.n))
    return {
        method.name: _join(pieces[cell.keys[method.name]], replicates, f"{folder} lacks replicates of {method.name}")
        for method, replicates in cell.wanted
    }


def _reduce(table: pa.Table, locations: int, n: int) -> Collected:
    rows, scores = table.select(KEPT).to_pandas(), {}
    for at, width in zip(LOCATIONS, (locations, n), strict=True):
        estimate, stderr, truth = (_matrix(table[f"{at}_{what}"], width) for what in ("estimate", "stderr", "truth"))
        scores[at] = score(estimate, stderr, truth, pooled=at == "observed")
    rows["variability"], rows["true_variability"] = estimate.var(axis=1, ddof=1), truth.var(axis=1, ddof=1)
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
