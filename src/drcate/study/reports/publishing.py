"""Copies the small files of a finished study, with a few of its replicates for a test to recompute."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.output.files import atomically
from drcate.output.spreadsheets import write_csv
from drcate.study.grid.study import Study
from drcate.study.storage.reading_back import read_estimates

CHECKED_REPLICATES = 3
TABLES = ("summary.csv", "comparisons.csv", "cost.csv", "diagnostics.csv")
SPOT_CHECK = ["scenario", "n", "method", "replicate", "mean_estimate", "rmse", "mean_se"]


def resolved_config(results: Path) -> Path:
    if not (found := next(results.glob("resolved-*.json"), None)):
        raise DrcateError(f"{results} holds no study. Run one, and give a folder such as results/paper.")
    return found


def export_study(results: Path, destination: Path) -> int:
    """Gives the number of files. Others in `destination` are left as they are."""
    study = Study.from_resolved(config := resolved_config(results))
    copies = dict(_copies(study, results, results.resolve().parents[1] / study.figure_folder))
    _require_finished(list(copies.values()), config, results)
    checks = pd.DataFrame(_spot_checks(study, results), columns=SPOT_CHECK)
    for name, source in copies.items():
        copy_whole(source, destination / name)
    write_csv(destination / "spot_checks.csv", checks)
    return len(copies) + 1


def copy_whole(source: Path, target: Path) -> None:
    with atomically(target) as draft:
        shutil.copyfile(source, draft)


def describe_replicate(estimate: Array, stderr: Array, truth: Array) -> dict[str, float]:
    return {
        "mean_estimate": float(np.mean(estimate)),
        "rmse": float(np.sqrt(np.mean((estimate - truth) ** 2))),
        "mean_se": float(np.mean(stderr)),
    }


def _copies(study: Study, results: Path, figures: Path) -> Iterator[tuple[str, Path]]:
    tables = [*TABLES, "record.json"] if study.cells else []
    tables += ["ledger.md", "ledger.csv"] if study.has_ledger else []
    drawn = [*study.figures, *study.nhanes_figures]
    for name, analysis in study.analyses.items():
        tables += [f"nhanes/{name}/{table}.csv" for table in ("averages", "measures", *["slopes"] * analysis.doses)]
    yield from ((name, results / name) for name in tables)
    yield from ((f"{name}.png", figures / f"{name}.png") for name in drawn)


def _require_finished(sources: list[Path], config: Path, results: Path) -> None:
    """A file from before the config was last resolved describes another run. Real analyses are kept across runs."""

    def is_current(source: Path) -> bool:
        is_kept = "nhanes" in (source.parent.name, source.parent.parent.name)
        return source.is_file() and (is_kept or source.stat().st_mtime >= config.stat().st_mtime)

    if lacking := [source.name for source in sources if not is_current(source)]:
        raise DrcateError(
            f"The study in {results} is not finished: it has no current {listing(lacking)}. Run it again."
        )


def _spot_checks(study: Study, results: Path) -> Iterator[dict[str, object]]:
    for scenario in dict.fromkeys(cell.scenario for cell in study.cells):
        n = min(cell.n for cell in study.every_cell if cell.scenario == scenario)
        if not any((cell.scenario, cell.n) == (scenario, n) for cell in study.cells):
            continue  # another part has that cell
        rows = read_estimates(results, scenario=scenario, n=n)
        for (method, replicate), part in rows[rows["replicate"] < CHECKED_REPLICATES].groupby(["method", "replicate"]):
            where = {"scenario": scenario, "n": n, "method": method, "replicate": replicate}
            yield where | describe_replicate(*(part[name].to_numpy() for name in ("estimate", "stderr", "truth")))
