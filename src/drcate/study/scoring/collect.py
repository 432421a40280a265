"""Reads one cell's results, and keeps of each replicate only what the summary needs."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.study.config.schema import Config
from drcate.study.fits.methods import Method
from drcate.study.fits.returned import AVERAGES
from drcate.study.grid.cells import Cell
from drcate.study.scoring.measures import Scores, limits, score
from drcate.study.scoring.own_measures import ARGUMENTS, is_across_replicates, measure_each
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts
from drcate.study.storage.parquet_format import header_of, read_part

LOCATIONS = ("random", "observed")
KEPT = ["replicate", "error", "band_multiplier", "heterogeneity_p", "diagnostics", "cpu_seconds", "spent_seconds"]
KEPT += ["warnings", "band_multipliers", *AVERAGES, "true_ate", "true_overlap_ate"]
KEPT += ["value", "value_stderr", "true_value"]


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


@dataclass(frozen=True)
class Scoring:
    """How a cell's replicates are scored. `own` names the user's measures."""

    cell: Cell
    level: float = 0.95
    own: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, cell: Cell, config: Config, measures: Collection[str]) -> "Scoring":
        """Returns the scoring that these measures need. The user's others are not worked out."""
        return cls(cell, config.level, {name: config.measures[name] for name in config.measures if name in measures})

    @property
    def drawn_locations(self) -> int:
        """How many random locations add to the Monte Carlo error. A table of them, or a lone average, adds none."""
        return self.cell.location_count if self.cell.draws_locations else 0

    def of_points(self, given: dict[str, Array], replicates: Array, pooled: bool) -> Scores:
        """`given` has (replicates, points) for each of ARGUMENTS."""
        estimate, stderr, truth = given["estimate"], given["stderr"], given["truth"]
        lower, upper = limits(estimate, stderr, self.level, given["lower"], given["upper"])
        given, scores = given | {"lower": lower, "upper": upper}, score(estimate, stderr, truth, pooled, (lower, upper))
        for name, reference in self.own.items():
            if is_across_replicates(reference):
                scores |= {f"all {key}": values for key, values in given.items()}
            else:
                found = measure_each(reference, given, 0 if pooled else self.drawn_locations)
                scores[f"own {name}"], scores[f"unrepeated {name}"] = found
        # For the zip plots: one interval from each replicate, taking the locations in turn.
        each = np.arange(len(replicates)), replicates % truth.shape[1]
        offsets = (truth[each], 0, truth[each], truth[each])
        shown = [part[each] - offset for part, offset in zip((estimate, stderr, lower, upper), offsets, strict=True)]
        return scores | {"shown": np.column_stack(shown)}

    def with_true_averages(self, collected: Collected, method: Method) -> Collected:
        """Adds the truth of the method's average, which may rest on all these replicates.

        With no modifiers, the average is the only thing to score.
        """
        rows = collected.rows.assign(truth=self._true_averages(collected.rows, method.targets_overlap))
        if self.cell.has_points:
            return Collected(rows, collected.scores)
        names = ("ate", "ate_stderr", "truth", "ate_lower", "ate_upper")
        given = {key: rows[[name]].to_numpy(float) for key, name in zip(ARGUMENTS, names, strict=True)}
        return Collected(rows, dict.fromkeys(LOCATIONS, self.of_points(given, rows["replicate"].to_numpy(), False)))

    def _true_averages(self, rows: pd.DataFrame, overlap: bool) -> pd.Series | float:
        if (known := self.cell.overlap_effect if overlap else self.cell.population_effect) is not None:
            return known
        of_each = rows["true_overlap_ate" if overlap else "of_own_rows"].astype(float)
        of_rows = of_each.mean() if self.cell.has_one_truth else of_each
        return of_rows if overlap else rows["true_ate"].astype(float).fillna(of_rows)


def collect(results: Path, scoring: Scoring, headers: list[dict[str, Any]] | None = None) -> dict[str, Collected]:
    """Returns the replicates of the cell's methods, by name. What made each file is added to `headers`."""
    cell, headers = scoring.cell, [] if headers is None else headers
    folder = cell_folder(results, ESTIMATES, cell.scenario, cell.n)
    pieces: dict[str, list[Collected]] = defaultdict(list)
    for part in stored_parts(folder, set(cell.keys.values())):
        if part.start < cell.replicates:
            table = read_part(part.file_in(folder))
            headers.append(header_of(table.schema))
            keys = table["key"].to_numpy()
            for key in set(part.keys) & set(cell.keys.values()):
                pieces[key].append(_reduce(table.filter(keys == key), scoring))
    return {
        method.name: scoring.with_true_averages(
            _join(pieces[cell.keys[method.name]], replicates, f"{folder} lacks replicates of {method.name}"), method
        )
        for method, replicates in cell.wanted
    }


def _reduce(table: pa.Table, scoring: Scoring) -> Collected:
    cell = scoring.cell
    rows, locations = table.select(KEPT).to_pandas(), len(cell.targets.truth)
    observed = {name: _matrix(table[f"observed_{name}"], cell.n) for name in ARGUMENTS}
    rows["variability"], rows["true_variability"] = (
        observed[name].var(axis=1, ddof=1) for name in ("estimate", "truth")
    )
    rows["of_own_rows"] = observed["truth"].mean(axis=1)
    rows["has_own_limits"] = rows["ate_lower"].notna() | table["observed_lower"].is_valid().to_numpy()
    scores: dict[str, Scores] = {at: {} for at in LOCATIONS}
    if cell.has_points:
        scores = dict.fromkeys(LOCATIONS, scoring.of_points(observed, rows["replicate"].to_numpy(), True))
        if locations and "random" in cell.scored_at:
            random = {name: _matrix(table[f"random_{name}"], locations) for name in ARGUMENTS}
            scores["random"] = scoring.of_points(random, rows["replicate"].to_numpy(), False)
            if cell.targets.arm_means is not None:
                scores["random"]["regret"] = _matrix(table["random_regret"], locations)
    else:
        _averages_from_points(rows, observed)
    ate, ate_stderr, ate_lower, ate_upper = (rows[name].to_numpy(float) for name in AVERAGES)
    rows["ate_lower"], rows["ate_upper"] = limits(ate, ate_stderr, scoring.level, ate_lower, ate_upper)
    return Collected(rows, scores)


def _averages_from_points(rows: pd.DataFrame, observed: dict[str, Array]) -> None:
    """With no modifiers, a method may give its average as the effect at every point."""
    lacks_average, is_constant = rows["ate"].isna(), np.ptp(observed["estimate"], axis=1) == 0
    for name, of_points in zip(AVERAGES[1:], ("stderr", "lower", "upper"), strict=True):
        rows[name] = rows[name].mask(lacks_average & is_constant, observed[of_points][:, 0])
    rows["ate"] = rows["ate"].mask(lacks_average, observed["estimate"].mean(axis=1))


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
