"""A study's tables, made one cell at a time, and its record, with what a reader must know beyond the numbers."""

import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.errors import listing
from drcate.nuisance.posterior import Diagnostics
from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.fits.methods import UserMethod
from drcate.study.fits.trial import BAND_LEVELS
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.scoring.cell_measures import Collected, Pairing, Scored, Scoring
from drcate.study.scoring.factors import design_rows, write_factors
from drcate.study.scoring.measures import difference, ratio
from drcate.study.scoring.monte_carlo import UNKNOWN, Performance
from drcate.study.scoring.stopping import collect_settled
from drcate.study.sources.designs import DesignMechanism
from drcate.study.storage.file_names import STAN, cell_folder, stored_parts
from drcate.study.storage.parquet_format import FORMAT_VERSION, read_part, write_locations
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
USUAL_LEVEL = 0.95
ABOUT_PRECISION = {
    "replicates": "The precision was not reached in {cells}. Raise 'replicates' to go on.",
    "locations": "In {cells}, the replicates reached the precision, but the draw of the locations takes the Monte "
    "Carlo SE above it. Raise 'locations' to lower that part.",
    "unknown": "In {cells}, 'precision' names a measure that has no Monte Carlo SE, so its true error may be far above "
    "the target. Name another measure.",
}


def summarise(study: Study) -> None:
    tables: dict[str, list[Row]] = defaultdict(list, {name: [] for name in EMPTY})
    config, folder, headers = study.config, study.summary_folder, list[Row]()
    blind, has_bands, short_of = set(), False, {}
    for cell in sorted(study.cells, key=table_order):
        results, scoring = collect_settled(study, cell, config.measure_names, headers)
        for method in sorted(cell.methods, key=lambda method: method.name):
            collected, where = results[method.name], {"scenario": cell.scenario, "n": cell.n, "method": method.name}
            has_bands |= collected.rows["band_multiplier"].notna().any()
            if isinstance(method, UserMethod) and not method.knows_level and collected.rows["has_own_limits"].any():
                blind.add(method.name)
            tables["summary"] += _summary_rows(method.name, collected, scoring, config.measure_names)
            for table, of_method in _further_tables(cell.keys[method.name], collected).items():
                tables[table] += [where | row for row in of_method]
            if isinstance(cell.mechanism, DesignMechanism):
                tables["designs"] += [where | row for row in design_rows(Scored(collected.good, "observed", scoring))]
        tables["comparisons"] += _comparisons(results, scoring)
        scored = [Scored(collected.good, cell.scored_at[0], scoring) for collected in results.values()]
        short_of[f"{cell.scenario} at n = {cell.n}"] = list(shortfalls(cell, scored))
    frames = {
        name: pd.DataFrame(rows, columns=None if rows else EMPTY.get(name, CELL)) for name, rows in tables.items()
    }
    for name, frame in frames.items():
        write_csv(folder / f"{name}.csv", frame)
    if study.draws_designs:
        write_factors(folder)
    write_locations(folder, study.cells)
    for reference in config.measures.values():
        study.digests.record(reference)
    PortableStudy(study).write(folder / "source")
    remarks = [*about_counts(frames["summary"]), *about_level(config.level, blind, has_bands)]
    remarks += about_unknown_averages(study, frames["summary"])
    remarks += [*about_missing_ses(study, frames["summary"]), *about_precision(short_of)]
    hours = (frames["cost"]["spent_seconds"].sum() + stan_seconds(study)) / 3600
    write_record(folder, record_of(study, headers, frames["cost"], hours, remarks))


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
    seconds, spent = good.rows["cpu_seconds"].mean(), rows["spent_seconds"].sum()
    return {
        "index": [{"key": key, "replicates": len(rows)}],
        "failures": [{"replicate": replicate, "error": without_folders(text)} for replicate, text in failed],
        "warnings": [{"replicate": replicate, "warning": without_folders(text)} for replicate, text in warned],
        "diagnostics": list(_diagnostics(good)),
        "intervals": [dict(zip(SHOWN, row, strict=True)) for row in good.scores["random"]["shown"][:KEPT_INTERVALS]],
        "cost": [{"replicates": len(rows), "seconds_per_replicate": seconds, "spent_seconds": spent}],
    }


def _flat(measures: dict[str, Performance]) -> Row:
    pairs = {name: {"": measure.value, "_mcse": measure.mcse} for name, measure in measures.items()}
    return {name + suffix: number for name, pair in pairs.items() for suffix, number in pair.items()}


def _comparisons(results: dict[str, Collected], scoring: Scoring) -> Iterator[Row]:
    """Yields each pair of methods, compared at the cell's main locations on the replicates that both have."""
    cell, pairing = scoring.cell, Pairing(results, scoring.cell.scored_at[0], scoring)

    def on_common(pair: tuple[str, str], measure: str) -> list[Performance]:
        common, found = pairing.on_common_replicates([(measure, method) for method in pair])
        return found if len(common) else [UNKNOWN, UNKNOWN]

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
        "cautions": list(dict.fromkeys([*remarks, *about_versions(headers)])),
    }


def write_record(folder: Path, record: Row) -> None:
    write_text(folder / "record.json", json.dumps(record, indent=2, ensure_ascii=False) + "\n")


def cost_by_method(cost: pd.DataFrame) -> pd.DataFrame:
    """Returns the totals of cost.csv. `seconds` counts a shared nuisance fit for every method that uses it."""
    alone = cost.assign(seconds=cost["seconds_per_replicate"] * cost["replicates"])
    return alone.groupby("method")[["replicates", "seconds"]].sum()


def stan_seconds(study: Study) -> float:
    """Returns the time of the stored posteriors that the study uses, which cost.csv's `spent_seconds` leaves out."""
    seconds = 0.0
    for cell in study.cells:
        keys, folder = set(cell.stan_fits(cell.methods)), cell_folder(study.results, STAN, cell.scenario, cell.n)
        for part in stored_parts(folder, keys):
            rows = read_part(part.file_in(folder), ["spent_seconds"]).to_pandas()
            seconds += rows.loc[rows["key"].isin(keys) & (rows["replicate"] < cell.replicates), "spent_seconds"].sum()
    return seconds


def about_counts(summary: pd.DataFrame) -> Iterator[str]:
    """Yields, for each method, the first cell in which a measure lacks some of the replicates that succeeded."""
    counts = summary[[name for name in summary if name.endswith("_count")]]
    succeeded = summary["replicates"] - summary["failures"]
    is_partial = counts.gt(0) & counts.lt(succeeded, axis=0)
    for method, rows in summary[is_partial.any(axis=1)].groupby("method"):
        first = rows.index[0]
        short = counts.loc[first][is_partial.loc[first]]
        measures = listing((f"{name.removesuffix('_count')} over {count}" for name, count in short.items()), most=6)
        yield (
            f"{method} did not give all that each measure needs. In {rows['scenario'][first]} at n = "
            f"{rows['n'][first]} it has {succeeded[first]} replicates, but {measures}. In summary.csv, the columns "
            "that end in _count give every cell's."
        )


def about_level(level: float, blind: Iterable[str], has_bands: bool) -> Iterator[str]:
    """Yields cautions on an unusual level. The `blind` methods gave limits of their own without asking for it."""
    if level != USUAL_LEVEL and (names := sorted(blind)):
        yield (
            f"The level is {level:g}, but {listing(names)} gave limits without knowing that. They are scored as they "
            "are. Give the function an argument called interval_level, or return only the SE."
        )
    if has_bands and not BAND_LEVELS[0] <= level <= BAND_LEVELS[-1]:
        yield f"Bands are stored for levels from {BAND_LEVELS[0]:g} to {BAND_LEVELS[-1]:g}, so band_coverage is empty."


def about_unknown_averages(study: Study, summary: pd.DataFrame) -> Iterator[str]:
    weighted = {(cell.scenario, m.name) for cell in study.cells for m in cell.methods if m.targets_overlap}
    unscored = summary[summary["ate_bias"].isna() & summary["ate_interval_length"].notna()]
    if pairs := sorted(weighted.intersection(zip(unscored["scenario"], unscored["method"], strict=True))):
        yield (
            f"The average effect of {listing(f'{method} in {scenario}' for scenario, method in pairs)} is not scored. "
            "It is the overlap population's, whose truth needs each row's true propensity. A generator can return that."
        )


def about_missing_ses(study: Study, summary: pd.DataFrame) -> Iterator[str]:
    """Yields the reasons why measures at random locations have a value but no Monte Carlo SE."""
    drawn = {cell.scenario: cell.location_count for cell in study.cells if cell.draws_locations}
    if lone := [scenario for scenario, count in drawn.items() if count == 1]:
        yield (
            f"In {listing(lone)}, the measures at the random location have no Monte Carlo SE, since one location "
            "cannot show how far others would move them. Raise 'locations'."
        )
    rows = summary[(summary["locations"] == "random") & summary["scenario"].map(drawn).gt(1)]
    for name in study.config.measures:
        lacks_se = np.isfinite(rows[name]) & rows[f"{name}_mcse"].isna() & rows[f"{name}_count"].gt(1)
        if lacks_se.any():
            yield (
                f"In {listing(rows['scenario'][lacks_se].unique())}, {name} has no Monte Carlo SE at the random "
                "locations. It rests on the most extreme few of them, which cannot show how far others would move it. "
                "Use a measure that rests on more, such as the 0.9 quantile of 100, or a table of fixed locations."
            )


def shortfalls(cell: Cell, methods: list[Scored]) -> Iterator[str]:
    """Yields the keys of ABOUT_PRECISION that say how the cell falls short of its `precision`."""
    for name, target in cell.precision.items():
        known = [found for scored in methods if not np.isnan((found := scored.measure(name)).value)]
        if not known or any(np.isnan(found.mcse) for found in known):
            yield "unknown"
        for found in known:
            if found.at_fixed_locations().mcse > target:
                yield "replicates"
            elif found.mcse > target:
                yield "locations"


def about_precision(short_of: dict[str, list[str]]) -> Iterator[str]:
    """Yields a caution for each kind of shortfall. `short_of` has the kinds of each cell."""
    for kind, caution in ABOUT_PRECISION.items():
        if cells := [cell for cell, kinds in short_of.items() if kind in kinds]:
            yield caution.format(cells=listing(cells))


def about_versions(headers: list[dict[str, Any]]) -> Iterator[str]:
    seen: dict[str, set[str]] = defaultdict(set)
    for header in headers:
        for name, version in header["versions"].items():
            seen[name].add(version)
    if mixed := [f"{name} ({' and '.join(sorted(versions))})" for name, versions in seen.items() if len(versions) > 1]:
        yield (
            f"These results mix versions of {listing(mixed)}. record.json says how many files each made. To fit all "
            "under today's, move the folder estimates away and run the study again."
        )
