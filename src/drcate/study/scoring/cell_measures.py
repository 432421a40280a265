"""From one cell's stored replicates to every measure of its methods. One that cannot be what it says is unknown."""

import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.special import ndtri

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.study.config.schema import Config
from drcate.study.fits.methods import Method
from drcate.study.fits.trial import AVERAGES, BAND_LEVELS
from drcate.study.grid.cells import Cell
from drcate.study.scoring import measures
from drcate.study.scoring.measures import Scores, limits, score
from drcate.study.scoring.monte_carlo import UNKNOWN, Performance, average, is_extreme, median, with_resampled_locations
from drcate.study.scoring.own_measures import (
    ARGUMENTS,
    OF_FITS,
    is_across_replicates,
    measure_across,
    measure_each,
    settles_slowly,
)
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts
from drcate.study.storage.parquet_format import header_of, read_part

LOCATIONS = ("random", "observed")
KEPT = ["replicate", "error", "band_multiplier", "heterogeneity_p", "diagnostics", "cpu_seconds", "spent_seconds"]
KEPT += ["warnings", "band_multipliers", *AVERAGES, "true_ate", "true_overlap_ate"]
KEPT += ["value", "value_stderr", "true_value", "factors", "oracle_stderr", "outcome_sd"]
TEST_LEVEL = 0.05
SHARES = ("coverage", "ate_coverage", "band_coverage", "rejection_rate", "ate_rejection_rate", "value_coverage")
BY_BOOTSTRAP = "jackknife, with resampled locations"


@dataclass(frozen=True)
class Collected:
    """These are one method's replicates, in order. The scores of a failed one are NaN."""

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
    """A scoring says how a cell's replicates are scored. `own` names the user's own measures."""

    cell: Cell
    level: float = 0.95
    own: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, cell: Cell, config: Config, measures: Collection[str]) -> "Scoring":
        """Returns the scoring that these measures need. The user's others are not worked out."""
        return cls(cell, config.level, {name: config.measures[name] for name in config.measures if name in measures})

    @property
    def drawn_locations(self) -> int:
        """Returns how many locations add to the Monte Carlo error. A table of them, or a lone average, adds none."""
        return self.cell.location_count if self.cell.draws_locations else 0

    def of_points(self, given: dict[str, Array], replicates: Array, pooled: bool) -> Scores:
        """Returns the scores of `given`, which has (replicates, points) for each of ARGUMENTS."""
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
    rows["variability"] = observed["estimate"].var(axis=1, ddof=1)
    rows["true_variability"] = observed["truth"].var(axis=1, ddof=1)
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
    """Fills in the average of a method that gave it as the effect at every point, as one may with no modifiers."""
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


@dataclass(frozen=True)
class Scored:
    """These are some replicates of one method that succeeded, scored at one kind of location."""

    good: Collected
    at: str
    scoring: Scoring

    def measure(self, name: str) -> Performance:
        found = MEASURES[name](self) if name in MEASURES else self._own_measure(name)
        if not self.drawn_locations:
            return found.at_fixed_locations()
        if self.drawn_locations == 1 and name not in OF_WHOLE_FITS:  # one location shows nothing of their spread
            return found.with_unknown_error()
        return found

    @property
    def scores(self) -> measures.Scores:
        return self.good.scores[self.at]

    @property
    def shares_points(self) -> bool:
        """Returns whether every replicate estimates the same things. A data set's own rows are new each time."""
        cell = self.scoring.cell
        return not cell.has_points or (self.at == "random" and bool(cell.locations))

    @property
    def drawn_locations(self) -> int:
        return self.scoring.drawn_locations if self.at == "random" else 0

    def column(self, name: str) -> Array:
        return self.good.rows[name].to_numpy(float)

    @functools.cached_property
    def of_average(self) -> measures.Scores:
        ate, stderr, lower, upper, truth = (self.column(name)[:, None] for name in (*AVERAGES, "truth"))
        return measures.score(ate, stderr, truth, False, (lower, upper))

    def _own_measure(self, name: str) -> Performance:
        if is_across_replicates(reference := self.scoring.own[name]):
            at_points = {key: self.scores[f"all {key}"] for key in ARGUMENTS}
            of_fits = {key: self.column(column) for key, column in OF_FITS.items()}
            found = measure_across(reference, at_points, of_fits, self.drawn_locations)
        else:
            found = average(score := self.scores[f"own {name}"])._replace(resampling=BY_BOOTSTRAP)
            if is_extreme(score, self.scores[f"unrepeated {name}"]):
                return found.with_unknown_error()
        return found.with_unknown_error() if settles_slowly(reference, self.drawn_locations) else found


class Pairing:
    """A pairing measures a cell's methods on the replicates that they share. It works out each measure once."""

    def __init__(self, methods: dict[str, Collected], at: str, scoring: Scoring) -> None:
        self._methods, self._at, self._scoring = methods, at, scoring
        self._known: dict[tuple[str, str, bytes], Performance] = {}

    def measure(self, name: str, method: str, replicates: Array) -> Performance:
        if (key := (name, method, replicates.tobytes())) not in self._known:
            self._known[key] = Scored(self._methods[method].take(replicates), self._at, self._scoring).measure(name)
        return self._known[key]

    def on_common_replicates(self, terms: Sequence[tuple[str, str]]) -> tuple[Array, list[Performance]]:
        """Returns the replicates that have each term, which is a measure and a method, and the terms over them."""
        fitted = functools.reduce(np.intersect1d, (np.flatnonzero(self._methods[m].succeeded) for _, m in terms))
        common = fitted[functools.reduce(np.intersect1d, (self.measure(*term, fitted).replicates for term in terms))]
        return common, [self.measure(*term, common if len(common) else fitted) for term in terms]


def _of_shared_points(measure: Callable[[measures.Scores], Performance]) -> Callable[[Scored], Performance]:
    return lambda scored: measure(scored.scores) if scored.shares_points else UNKNOWN


def _pooled_se_ratio(scored: Scored) -> Performance:
    points = scored.scores["error"].shape[1] if scored.shares_points else scored.scoring.cell.n
    return measures.pooled_se_ratio(scored.scores, points)


def _band_coverage(scored: Scored) -> Performance:
    """Returns the coverage of a band over the random locations, or over a benchmark's own rows."""
    if scored.at == "observed" and scored.scoring.cell.locations:
        return UNKNOWN
    return average(band_holds(scored))


def band_holds(scored: Scored) -> Array:
    band, largest_z = _band_multipliers(scored.good, scored.scoring.level), scored.scores["largest_z"]
    return np.where(np.isnan(band + largest_z), np.nan, largest_z <= band)


def _band_multipliers(good: Collected, level: float) -> Array:
    """Returns each band's critical value, interpolated in the normal quantile. Beyond the stored levels it is NaN."""
    if level == 0.95:  # which every format has
        return good.rows["band_multiplier"].to_numpy(float)
    wanted, stored = ndtri((1 + level) / 2), ndtri((1 + BAND_LEVELS) / 2)
    rows = good.rows["band_multipliers"]
    return np.array([np.nan if row is None else np.interp(wanted, stored, row, np.nan, np.nan) for row in rows])


def _rejection_rate(scored: Scored) -> Performance:
    p_value = scored.column("heterogeneity_p")
    return average(np.where(np.isnan(p_value), np.nan, p_value < TEST_LEVEL))


def _ate_rejection_rate(scored: Scored) -> Performance:
    return average(1 - measures.holds(np.zeros(1), scored.column("ate_lower"), scored.column("ate_upper")))


def _regret(scored: Scored) -> Performance:
    """Returns how far a policy falls short of giving each random location its best arm."""
    return average(scored.scores["regret"]) if "regret" in scored.scores else UNKNOWN


def _value_coverage(scored: Scored) -> Performance:
    if "regret" not in scored.scores:
        return UNKNOWN
    regret, stated = scored.scores["regret"], scored.column("value")
    best = scored.column("true_value") + regret.mean(axis=1)
    half_width = ndtri((1 + scored.scoring.level) / 2) * scored.column("value_stderr")

    def covered(locations: Array | slice) -> Array:
        return measures.holds(best - regret[:, locations].mean(axis=1), stated - half_width, stated + half_width)

    return average(with_resampled_locations(covered, scored.drawn_locations))._replace(resampling=BY_BOOTSTRAP)


AT_POINTS: dict[str, Callable[[Scored], Performance]] = {
    "rmse": lambda scored: measures.rmse(scored.scores),
    "mse": lambda scored: average(scored.scores["square"]),
    "pehe": lambda scored: measures.pehe(scored.scores),
    "abs_bias": _of_shared_points(measures.abs_bias),
    "se_ratio": _of_shared_points(measures.se_ratio),
    "pooled_se_ratio": _pooled_se_ratio,
    "mean_se": lambda scored: average(scored.scores["stderr"]),
    "coverage": lambda scored: average(scored.scores["covered"]),
    "interval_length": lambda scored: average(scored.scores["length"]),
    "regret": _regret,
    "value_coverage": _value_coverage,
}
OF_WHOLE_FITS: dict[str, Callable[[Scored], Performance]] = {
    "variability": lambda scored: average(scored.column("variability")),
    "true_variability": lambda scored: average(scored.column("true_variability")),
    "band_coverage": _band_coverage,
    "rejection_rate": _rejection_rate,
    "ate_bias": lambda scored: average(scored.of_average["error"]),
    "ate_rmse": lambda scored: measures.rmse(scored.of_average),
    "ate_coverage": lambda scored: average(scored.of_average["covered"]),
    "ate_se_ratio": lambda scored: measures.se_ratio(scored.of_average),
    "ate_interval_length": lambda scored: average(scored.of_average["length"]),
    "ate_median_error": lambda scored: median(np.abs(scored.of_average["error"][:, 0])),
    "ate_rejection_rate": _ate_rejection_rate,
}
MEASURES = AT_POINTS | OF_WHOLE_FITS
