"""The files of a finished study that others need, and the folder that they are published in."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.output.files import content_digest, copy_file, write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.config.schema import Config
from drcate.study.grid.study import Study
from drcate.study.storage.reading_back import read_estimates

CHECKED_REPLICATES = 3
TABLES = ("summary.csv", "comparisons.csv", "cost.csv", "diagnostics.csv")
FURTHER_TABLES = ("failures.csv", "warnings.csv")
SPOT_CHECKS, MANIFEST = "spot_checks.csv", "published.json"
SPOT_CHECK = ["scenario", "n", "method", "replicate", "mean_estimate", "rmse", "mean_se"]

Files = dict[str, Path]  # where each is now, by its published name


def simulation_files(study: Study, folder: Path, figures: Path, brief: bool) -> Files:
    """Returns the files of a whole study's simulations, whose tables and figures are in these folders."""
    names = [*TABLES, "record.json", *(f"tables/{name}.{kind}" for name in study.tables for kind in ("tex", "csv"))]
    names += ["ledger.md", "ledger.csv"] if study.has_ledger else []
    if not brief:
        source = (file for file in sorted((folder / "source").rglob("*")) if file.name != ".snakemake_timestamp")
        names += [*FURTHER_TABLES, "report.html", "summary.tex"]
        names += [file.relative_to(folder).as_posix() for file in source if file.is_file()]
    return {name: folder / name for name in names} | _figure_files(study.figures, figures, brief)


def analysis_files(study: Study, results: Path, figures: Path, brief: bool) -> Files:
    """Returns the files of the real analyses."""
    names = [
        f"nhanes/{name}/{table}.csv"
        for name, analysis in study.analyses.items()
        for table in ("averages", "measures", *["slopes"] * analysis.doses)
    ]
    return {name: results / name for name in names} | _figure_files(study.nhanes_figures, figures, brief)


def require_finished(files: Files, config: Path) -> None:
    """A file from before the config was last resolved describes another run. Real analyses are kept across runs."""

    def is_current(name: str, file: Path) -> bool:
        return file.is_file() and (name.startswith("nhanes/") or file.stat().st_mtime >= config.stat().st_mtime)

    if lacking := [name for name, file in files.items() if not is_current(name, file)]:
        raise DrcateError(
            f"The study in {config.parent} is not finished: it has no current {listing(lacking)}. Run it again."
        )


def write_spot_checks(study: Study, results: Path, folder: Path) -> Files:
    """Writes the numbers of a few replicates, from which a test can tell whether today's code still gives them."""
    write_csv(folder / SPOT_CHECKS, pd.DataFrame(_spot_checks(study, results), columns=SPOT_CHECK))
    return {SPOT_CHECKS: folder / SPOT_CHECKS}


def describe_replicate(estimate: Array, stderr: Array, truth: Array) -> dict[str, float]:
    return {
        "mean_estimate": float(np.mean(estimate)),
        "rmse": float(np.sqrt(np.mean((estimate - truth) ** 2))),
        "mean_se": float(np.mean(stderr)),
    }


def replace_publication(destination: Path, files: Files) -> None:
    """Puts these files in place of all that was published there before. No other file is replaced or removed."""
    earlier, contents = published_in(destination), {name: content_digest(file) for name, file in files.items()}
    present = {
        name: content_digest(destination / name) for name in {*earlier, *files} if (destination / name).is_file()
    }
    if foreign := sorted(
        name for name, found in present.items() if found not in (earlier.get(name), contents.get(name))
    ):
        raise DrcateError(
            f"{destination} has {listing(foreign)}, which drcate did not write or which you have changed since. "
            "Move each away, or publish to another folder."
        )
    for name, file in files.items():
        copy_file(file, destination / name)
    for name in present.keys() - files.keys():
        (destination / name).unlink()
        for folder in Path(name).parents[:-1]:
            with suppress(OSError):  # it holds other files
                (destination / folder).rmdir()
    write_text(destination / MANIFEST, json.dumps(contents, indent=2, sort_keys=True) + "\n")


def published_in(destination: Path) -> dict[str, str]:
    """Returns the SHA-256 of each file as it was published. A folder from 0.3.0 tells its files by its record."""
    try:
        if (destination / MANIFEST).is_file():
            listed = json.loads((destination / MANIFEST).read_bytes())
            return {name: own for name, own in listed.items() if not (name.startswith("/") or ".." in Path(name).parts)}
        if not (destination / "record.json").is_file():
            return {}
        study = Study(Config(**json.loads((destination / "record.json").read_bytes())["config"]))
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}
    files = simulation_files(study, destination, destination, True) | analysis_files(
        study, destination, destination, True
    )
    names = (*files, SPOT_CHECKS, "ledger.md", "ledger.csv", "part.json")
    return {name: content_digest(destination / name) for name in names if (destination / name).is_file()}


def _figure_files(names: Iterable[str], folder: Path, brief: bool) -> Files:
    files = (f"{name}.{kind}" for name in names for kind in (["png"] if brief else ["png", "pdf"]))
    return {name: folder / name for name in files}


def _spot_checks(study: Study, results: Path) -> Iterator[dict[str, object]]:
    for scenario in dict.fromkeys(cell.scenario for cell in study.cells):
        n = min(cell.n for cell in study.every_cell if cell.scenario == scenario)
        if not any((cell.scenario, cell.n) == (scenario, n) for cell in study.cells):
            continue  # another part has that cell
        rows = read_estimates(results, scenario=scenario, n=n, covariates=[])
        for (method, replicate), part in rows[rows["replicate"] < CHECKED_REPLICATES].groupby(["method", "replicate"]):
            where = {"scenario": scenario, "n": n, "method": method, "replicate": replicate}
            yield where | describe_replicate(*(part[name].to_numpy() for name in ("estimate", "stderr", "truth")))
