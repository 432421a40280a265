"""Turns a study's results into its tables, one cell at a time."""

import functools
import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.nuisance.diagnostics import Diagnostics
from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.fits.methods import UserMethod
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.scoring import cautions
from drcate.study.scoring.cell_measures import Scored
from drcate.study.scoring.collect import Collected, Scoring
from drcate.study.scoring.cost import cost_by_method, stan_seconds
from drcate.study.scoring.measures import difference, ratio
from drcate.study.scoring.monte_carlo import Performance
from drcate.study.scoring.stopping import collect_settled
from drcate.study.storage.locations import write_locations
from drcate.study.storage.parquet_format import FORMAT_VERSION
from drcate.study.storage.portable import PortableStudy, without_folders

Row = dict[str, Any]

KEPT_INTERVALS = 200
CELL = ["scenario", "n", "method"]
SHOWN = ["error", "stderr", "lower", "upper"]  # the limits too are less the truth
# The columns of the tables that can be empty.
EMPTY = {
    "failures": [*CELL, "replicate", "error"],
    "comparisons": [*CELL, "versus"],
    "diagnostics": [*CELL, "sampler", "fits", "poorly_mixed", "largest_r_hat", "smallest_ess", "divergences"],
    "intervals": [*CELL, *SHOWN],
    "warnings": [*CELL, "replicate", "warning"],
}


def summarise(study: Study) -> None:
    tables: dict[str, list[Row]] = defaultdict(list, {name: [] for name in EMPTY})
    config, folder, headers = study.config, study.summary_folder, list[Row]()
    blind, has_bands, short_of = set(), False, {}
    for cell in sorted(study.cells, key=table_order):
        results, scoring = collect_settled(study, cell, config.measure_names, headers)
        for method in sorted((method for method, _ in cell.wanted), key=lambda method: method.name):
            collected, where = results[method.name], {"scenario": cell.scenario, "n": cell.n, "method": method.name}
            has_bands |= collected.rows["band_multiplier"].notna().any()
            if isinstance(method, UserMethod) and not method.knows_level and collected.rows["has_own_limits"].any():
                blind.add(method.name)
            tables["summary"] += _summary_rows(method.name, collected, scoring, config.measure_names)
            for table, of_method in _further_tables(cell.keys[method.name], collected).items():
                tables[table] += [where | row for row in of_method]
        tables["comparisons"] += _comparisons(results, scoring)
        scored = [Scored(collected.good, cell.scored_at[0], scoring) for collected in results.values()]
        short_of[f"{cell.scenario} at n = {cell.n}"] = list(cautions.shortfalls(cell, scored))
    frames = {name: pd.DataFrame(rows, columns=None if rows else EMPTY[name]) for name, rows in tables.items()}
    for name, frame in frames.items():
        write_csv(folder / f"{name}.csv", frame)
    write_locations(folder, study.cells)
    for reference in config.measures.values():
        study.digests.record(reference)
    PortableStudy(study).write(folder / "source")
    remarks = [*cautions.about_counts(frames["summary"]), *cautions.about_level(config.level, blind, has_bands)]
    remarks += cautions.about_unknown_averages(study, frames["summary"])
    remarks += [*cautions.about_missing_ses(study, frames["summary"]), *cautions.about_precision(short_of)]
    hours = (frames["cost"]["spent_seconds"].sum() + stan_seconds(study)) / 3600
    write_record(
        folder, record_of(study, headers, frames["cost"], hours, [*remarks, *cautions.about_versions(headers)])
    )


def summary_of(study: Study, cells: Iterable[Cell], measures: Collection[str]) -> pd.DataFrame:
    """Returns the rows that summary.csv would have for these cells and measures, from their fits alone."""
    rows = []
    for cell in cells:
        results, scoring = collect_settled(study, cell, measures)
        rows += [row for name in results for row in _summary_rows(name, results[name], scoring, measures)]
    # Rounded as in the file, so that a figure has the same bytes from either.
    return pd.DataFrame(rows).map(lambda value: float(f"{value:.6g}") if isinstance(value, float) else value)


def table_order(cell: Cell) -> tuple[Any, ...]:
    return cell.entry, [(isinstance(value, str), value) for value in cell.swept.values()], cell.n


def _summary_rows(method: str, collected: Collected, scoring: Scoring, measures: Iterable[str]) -> Iterator[Row]:
    cell, good = scoring.cell, collected.good
    for at in cell.scored_at:
        scored = Scored(good, at, scoring)
        found = {name: scored.measure(name) for name in measures}
        yield (
            {"scenario": cell.scenario, "n": cell.n, "method": method, "locations": at}
            | {"replicates": len(collected.rows), "failures": len(collected.rows) - len(good.rows)}
            | _flat(found)
            | {f"{name}_count": len(measure.replicates) for name, measure in found.items()}
        )


def _further_tables(key: str, collected: Collected) -> dict[str, list[Row]]:
    rows, good = collected.rows, collected.good
    failed = rows.loc[~collected.succeeded, ["replicate", "error"]].to_numpy()
    warned = rows[["replicate", "warnings"]].explode("warnings").dropna().to_numpy()
    return {
        "index": [{"key": key, "replicates": len(rows)}],
        "failures": [{"replicate": replicate, "error": without_folders(text)} for replicate, text in failed],
        "warnings": [{"replicate": replicate, "warning": without_folders(text)} for replicate, text in warned],
        "diagnostics": list(_diagnostics(good)),
        "intervals": [dict(zip(SHOWN, row, strict=True)) for row in good.scores["random"]["shown"][:KEPT_INTERVALS]],
        "cost": [
            {
                "replicates": len(rows),
                "seconds_per_replicate": good.rows["cpu_seconds"].mean(),
                "spent_seconds": rows["spent_seconds"].sum(),
            }
        ],
    }


def _flat(measures: dict[str, Performance]) -> Row:
    pairs = {name: {"": measure.value, "_mcse": measure.mcse} for name, measure in measures.items()}
    return {name + suffix: number for name, pair in pairs.items() for suffix, number in pair.items()}


def _comparisons(results: dict[str, Collected], scoring: Scoring) -> Iterator[Row]:
    """Each pair of methods is compared at the cell's main locations, on the replicates that both have."""
    cell = scoring.cell
    measured = functools.cache(
        lambda method, measure, replicates: Scored(
            results[method].take(np.frombuffer(replicates, int)), cell.scored_at[0], scoring
        ).measure(measure)
    )

    def having(method: str, measure: str) -> Array:
        succeeded = np.flatnonzero(results[method].succeeded)
        return succeeded[measured(method, measure, succeeded.tobytes()).replicates]

    def on_common(pair: tuple[str, str], measure: str) -> list[Performance]:
        common = np.intersect1d(having(pair[0], measure), having(pair[1], measure))
        return [measured(method, measure, common.tobytes()) for method in pair]

    for pair in itertools.permutations(sorted(results), 2):
        errors, coverages = on_common(pair, "rmse"), on_common(pair, "coverage")
        found = {"rmse_difference": difference(*errors), "rmse_ratio": ratio(*errors)}
        where = {"scenario": cell.scenario, "n": cell.n, "method": pair[0], "versus": pair[1]}
        found |= {"coverage_difference": difference(*coverages)}
        counts = {"replicates": len(errors[0].replicates)}, {"coverage_difference_count": len(coverages[0].replicates)}
        yield where | counts[0] | _flat(found) | counts[1]


def _diagnostics(good: Collected) -> Iterator[Row]:
    by_sampler = defaultdict(list)
    for fit in itertools.chain.from_iterable(good.rows["diagnostics"]):
        by_sampler[fit["sampler"]].append(Diagnostics(fit["r_hat"], fit["ess"], fit["divergences"]))
    for sampler, fits in sorted(by_sampler.items()):
        yield {
            "sampler": sampler,
            "fits": len(fits),
            "poorly_mixed": sum(bool(fit.problems()) for fit in fits),
            "largest_r_hat": max(fit.r_hat for fit in fits),
            "smallest_ess": min(fit.ess for fit in fits),
            "divergences": sum(fit.divergences for fit in fits),
        }


def record_of(study: Study, headers: list[Row], cost: pd.DataFrame, core_hours: float, remarks: list[str]) -> Row:
    environments = Counter(json.dumps(header) for header in headers)
    return {
        "format_version": FORMAT_VERSION,
        "config": PortableStudy(study).config.model_dump(mode="json", exclude_none=True, exclude={"claims"}),
        "made_by": [json.loads(header) | {"files": files} for header, files in environments.items()],
        "cpu_seconds_by_method": cost_by_method(cost)["seconds"].round(1).to_dict(),
        "core_hours_in_fits": round(core_hours, 4),
        "cautions": remarks,
    }


def write_record(folder: Path, record: Row) -> None:
    write_text(folder / "record.json", json.dumps(record, indent=2, ensure_ascii=False) + "\n")
