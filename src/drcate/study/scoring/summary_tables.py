"""Turns a study's results into its tables, one cell at a time."""

import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from drcate.nuisance.diagnostics import Diagnostics
from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.fits.methods import UserMethod
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.scoring import cautions
from drcate.study.scoring.cell_measures import measure_all
from drcate.study.scoring.collect import Collected, Scoring, collect
from drcate.study.scoring.cost import cost_by_method, stan_seconds
from drcate.study.scoring.measures import Counted, Measured, compare
from drcate.study.scoring.stopping import decide
from drcate.study.storage.parquet_format import FORMAT_VERSION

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
    headers: list[Row] = []
    level, blind, has_bands = study.config.level, set(), False
    for cell in sorted(study.cells, key=table_order):
        settled = cell.up_to(decide(study.results, cell, study.config).replicates)
        results = collect(study.results, settled, headers, study.config.level, study.config.measures)
        results, scoring = dict(sorted(results.items())), Scoring(cell, level, study.config.measures)
        for method, _ in cell.wanted:
            rows = results[method.name].rows
            has_bands |= rows["band_multiplier"].notna().any()
            if isinstance(method, UserMethod) and not method.knows_level and rows["has_own_limits"].any():
                blind.add(method.name)
        for name, collected in results.items():
            where = {"scenario": cell.scenario, "n": cell.n, "method": name}
            for table, of_method in _tables_of(name, collected, scoring).items():
                tables[table] += [where | row for row in of_method]
        tables["comparisons"] += [{"scenario": cell.scenario, "n": cell.n} | row for row in _comparisons(results)]
    frames = {name: pd.DataFrame(rows, columns=None if rows else EMPTY[name]) for name, rows in tables.items()}
    for name, frame in frames.items():
        write_csv(study.results / f"{name}.csv", frame)
    for reference in study.config.measures.values():
        study.digests.record(reference)
    remarks = [*cautions.about_counts(frames["summary"]), *cautions.about_level(level, blind, has_bands)]
    hours = (frames["cost"]["spent_seconds"].sum() + stan_seconds(study)) / 3600
    record = record_of(study, headers, frames["cost"], hours, [*remarks, *cautions.about_versions(headers)])
    write_text(study.results / "record.json", json.dumps(record, indent=2, ensure_ascii=False) + "\n")


def table_order(cell: Cell) -> tuple[Any, ...]:
    return cell.entry, [(isinstance(value, str), value) for value in cell.swept.values()], cell.n


def _tables_of(name: str, collected: Collected, scoring: Scoring) -> dict[str, list[Row]]:
    rows, good, cell = collected.rows, collected.good, scoring.cell
    warned = rows[["replicate", "warnings"]].explode("warnings").dropna()
    counts = {"replicates": len(rows), "failures": len(rows) - len(good.rows)}
    return {
        "summary": [{"locations": at} | counts | _with_counts(measure_all(good, at, scoring)) for at in cell.scored_at],
        "index": [{"key": cell.keys[name], "replicates": len(rows)}],
        "failures": rows.loc[~collected.succeeded, ["replicate", "error"]].to_dict("records"),
        "warnings": warned.rename(columns={"warnings": "warning"}).to_dict("records"),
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


def _with_counts(measures: dict[str, Counted]) -> Row:
    counts = {f"{name}_count": own.replicates for name, own in measures.items()}
    return _flat({name: own.measured for name, own in measures.items()}) | counts


def _flat(measures: dict[str, Measured]) -> Row:
    return {name + part: x for name, pair in measures.items() for part, x in zip(("", "_mcse"), pair, strict=True)}


def _comparisons(results: dict[str, Collected]) -> Iterator[Row]:
    for (name, first), (other, second) in itertools.permutations(results.items(), 2):
        both = np.intersect1d(np.flatnonzero(first.succeeded), np.flatnonzero(second.succeeded))
        scores = [{key: part.scores["random"][key][both] for key in ("square", "covered")} for part in (first, second)]
        yield {"method": name, "versus": other, "replicates": len(both)} | _flat(compare(*scores))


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
        "config": study.config.model_dump(mode="json", exclude_none=True, exclude={"claims"}),
        "made_by": [json.loads(header) | {"files": files} for header, files in environments.items()],
        "cpu_seconds_by_method": cost_by_method(cost)["seconds"].round(1).to_dict(),
        "core_hours_in_fits": round(core_hours, 4),
        "cautions": remarks,
    }
