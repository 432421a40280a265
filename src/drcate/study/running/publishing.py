"""Publishing a study, whole or part by part, and joining the parts once they cover it.

A part is kept in a folder of its own under parts/, with a key for each of its cells. It counts only as long as those
keys are the study's, so results of other code or of another config are never joined.
"""

import contextlib
import json
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.output.files import content_digest, copy_file, write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.claims.ledger import write_ledger
from drcate.study.claims.results import Results, read_results, simulated_results, write_results
from drcate.study.claims.rules import claimed_cells
from drcate.study.config.schema import Config
from drcate.study.grid.cells import Cell
from drcate.study.grid.fingerprint import code_digest, digest
from drcate.study.grid.study import REAL_ANALYSES, Study, names_of
from drcate.study.nhanes.recipe import analysis_digest
from drcate.study.reports.report import write_report
from drcate.study.reports.study_figures import draw_from_summary
from drcate.study.reports.tables import write_from_summary
from drcate.study.running.loading import resolved_configs
from drcate.study.running.outdated import SCORING, analysis_config, is_current
from drcate.study.scoring.factors import write_factors
from drcate.study.scoring.summary_tables import record_of, table_order, write_record
from drcate.study.storage.parquet_format import FORMAT_VERSION, provenance
from drcate.study.storage.portable import PortableStudy
from drcate.study.storage.reading_back import read_estimates, read_study_table

CHECKED_REPLICATES = 3
TABLES = ("summary.csv", "comparisons.csv", "cost.csv", "diagnostics.csv")
FURTHER_TABLES = ("failures.csv", "warnings.csv")
DESIGNS, SPOT_CHECKS, MANIFEST = "designs.csv", "spot_checks.csv", "published.json"
SPOT_CHECK = ["scenario", "n", "method", "replicate", "mean_estimate", "rmse", "mean_se"]

Files = dict[str, Path]  # where each is now, by its published name
PART_MANIFEST, FOR_CLAIMS = "part.json", "claims.json"
FOR_REPORT = (*FURTHER_TABLES, "intervals.csv")


def whole_files(study: Study, folder: Path, figures: Path, brief: bool) -> Files:
    """Returns the files of a whole study, whose tables and figures are in these folders."""
    names = [*TABLES, "record.json", *(f"tables/{name}.{kind}" for name in study.tables for kind in ("tex", "csv"))]
    names += [DESIGNS, "factors.csv"] if study.draws_designs else []
    names += ["ledger.md", "ledger.csv"] if study.has_ledger else []
    if not brief:
        source = (file for file in sorted((folder / "source").rglob("*")) if file.name != ".snakemake_timestamp")
        names += [*FURTHER_TABLES, "report.html", "summary.tex"]
        names += [file.relative_to(folder).as_posix() for file in source if file.is_file()]
    simulated = {name: folder / name for name in names} | _figure_files(study.figures, figures, brief)
    return simulated | analysis_files(study, folder, figures, brief)


def analysis_files(study: Study, results: Path, figures: Path, brief: bool) -> Files:
    names = [
        f"nhanes/{name}/{table}.csv"
        for name, analysis in study.analyses.items()
        for table in ("averages", "measures", *["slopes"] * analysis.doses)
    ]
    return {name: results / name for name in names} | _figure_files(study.nhanes_figures, figures, brief)


def require_finished(files: Files, config: Path) -> None:
    """Refuses files from before the config was last resolved, apart from real analyses, which outlast a run."""

    def is_fresh(name: str, file: Path) -> bool:
        return file.is_file() and (name.startswith("nhanes/") or file.stat().st_mtime >= config.stat().st_mtime)

    if lacking := [name for name, file in files.items() if not is_fresh(name, file)]:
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
    paths = {name: destination / name for name in {*earlier, *files}}
    present = {name: content_digest(path) for name, path in paths.items() if path.is_file()}
    if foreign := sorted(name for name in present if present[name] not in (earlier.get(name), contents.get(name))):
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
    """Returns the SHA-256 of each file as it was published. A folder with no manifest tells them by its record."""
    try:
        if (destination / MANIFEST).is_file():
            listed = json.loads((destination / MANIFEST).read_bytes())
            return {name: sha for name, sha in listed.items() if not (name.startswith("/") or ".." in Path(name).parts)}
        if not (destination / "record.json").is_file():
            return {}
        study = Study(Config(**json.loads((destination / "record.json").read_bytes())["config"]))
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}
    files = whole_files(study, destination, destination, True)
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


class PublishedPart(NamedTuple):
    folder: Path
    manifest: dict[str, Any]

    @property
    def keys(self) -> dict[str, str]:
        return dict(self.manifest["keys"])


def publish(results: Path, destination: Path, brief: bool = False) -> list[str]:
    """Publishes what was last run, and returns the lines to print. That is the whole study, if it has been run."""
    configs = sorted(resolved_configs(results), key=lambda config: -config.stat().st_mtime)
    if not configs or results.parent.name == "parts":
        raise DrcateError(f"{results} holds no study. Run one, and give a folder such as results/paper.")
    runs = {config.resolve(): Study.from_resolved(config) for config in configs}
    latest = next(iter(runs.values())).entire
    runs = {config: study for config, study in runs.items() if study.entire.config == latest.config}
    results, target = results.resolve(), destination.absolute()
    if target.resolve().is_relative_to(results):
        raise DrcateError(f"{destination} is inside the study's own results. Publish to a folder outside them.")
    # The config's paths count from the folder in which the study ran.
    with contextlib.chdir(results.parents[1]), tempfile.TemporaryDirectory(prefix="drcate-") as staging:
        whole = next((config for config, study in runs.items() if not study.is_part), None)
        if whole and (len(runs) == 1 or _is_todays(runs[whole], whole)):
            lines = [_publish_whole(runs[whole], whole, target, Path(staging), brief)]
        else:
            lines = [*_publish_parts(runs, results, target, Path(staging), brief)]
            lines += _join_if_complete(latest, target, Path(staging, "joined"), brief)
    return [line.replace(str(target), str(destination)) for line in lines]


def _publish_whole(study: Study, config: Path, destination: Path, staging: Path, brief: bool) -> str:
    files = whole_files(study, config.parent, study.figure_folder, brief)
    require_finished(files, config)
    files |= write_spot_checks(study, config.parent, staging)
    replace_publication(destination, files)
    return f"Wrote {len(files)} files to {destination}."


def _publish_parts(
    runs: dict[Path, Study], results: Path, destination: Path, staging: Path, brief: bool
) -> Iterator[str]:
    """Publishes each part, and yields a line on it. Of parts that share a cell, the latest is taken."""
    covered: set[str] = set()
    for config, study in runs.items():
        if not study.is_part or not covered.isdisjoint(keys := _keys_of(study)):
            continue
        if not _is_todays(study, config):
            if covered:
                continue
            raise DrcateError(
                f"The code or an input file has changed since the part in {config.parent} was run, or that run did not "
                "end. Run it again."
            )
        names = [*TABLES, "record.json", *([] if brief else FOR_REPORT)] if study.cells else []
        files = {name: config.parent / name for name in [*names, *[DESIGNS] * study.draws_designs]}
        files |= analysis_files(study, results, study.figure_folder, brief)
        require_finished(files, config)
        manifest = {"format_version": FORMAT_VERSION, "code": provenance()["code"], "keys": keys}
        write_text(staging / PART_MANIFEST, json.dumps(manifest, indent=2) + "\n")
        write_results(staging / FOR_CLAIMS, simulated_results(study))
        files |= {name: staging / name for name in (PART_MANIFEST, FOR_CLAIMS)}
        files |= write_spot_checks(study, config.parent, staging)
        replace_publication(folder := destination / "parts" / study.summary_folder.name, files)
        covered.update(keys)
        yield f"Wrote {len(files)} files to {folder}."


def _is_todays(study: Study, config: Path) -> bool:
    """Returns whether the keys that are worked out now are still those of the run."""
    return is_current(config, study) and all(analysis_config(study, name).is_file() for name in study.analyses)


def _keys_of(study: Study) -> dict[str, str]:
    """Returns digests of all that decides each cell's rows of the tables, and the real analyses."""
    config = study.config
    measures = {name: study.digests.of(reference) for name, reference in config.measures.items()}
    scoring = digest(config.level, measures, code_digest([SCORING]))

    def key_of(cell: Cell) -> str:
        return digest(scoring, cell.keys, {method.name: count for method, count in cell.wanted}, cell.precision)

    keys = {names_of(cell)[0]: key_of(cell) for cell in study.cells}
    analyses = {name: analysis_digest(config, name) for name in study.analyses}
    return keys | {REAL_ANALYSES: digest(analyses)} if analyses else keys


def _join_if_complete(study: Study, destination: Path, staging: Path, brief: bool) -> Iterator[str]:
    wanted, found = _keys_of(study), list(map(_read_part, sorted(destination.glob(f"parts/*/{PART_MANIFEST}"))))
    parts = [part for part in found if part.keys.items() <= wanted.items()]
    if others := [part.folder.name for part in found if part not in parts]:
        yield f"Left out, because another config or other code made them: {listing(others)}."
    counts = Counter(name for part in parts for name in part.keys)
    if twice := [str(part.folder) for part in parts if any(counts[name] > 1 for name in part.keys)]:
        raise DrcateError(f"These parts share cells: {listing(twice)}. Remove the spare ones, and publish again.")
    if lacking := [name for name in wanted if name not in counts]:
        yield f"The parts are not joined yet. Still to come: {listing(lacking)}."
        return
    lacks_report = [part.folder.name for part in parts if not _has_all_for_a_report(part)]
    if lacks_report and not brief:
        yield f"The result is brief, because these parts were published with --brief: {listing(lacks_report)}."
    replace_publication(destination, _joined(study, parts, staging, brief or bool(lacks_report)))
    yield f"Joined {len(parts)} parts in {destination}. Its folder parts may now be deleted."


def _read_part(path: Path) -> PublishedPart:
    try:
        part = PublishedPart(path.parent, json.loads(path.read_bytes()))
        is_whole = part.keys and part.manifest["code"]
    except (ValueError, KeyError, TypeError):
        is_whole = False
    if not is_whole:
        raise DrcateError(f"{path} is damaged. Publish that part again, or remove its folder.")
    return part


def _has_all_for_a_report(part: PublishedPart) -> bool:
    has_tables = part.keys.keys() == {REAL_ANALYSES} or (part.folder / FOR_REPORT[-1]).is_file()
    return has_tables and (REAL_ANALYSES not in part.keys or any(part.folder.glob("nhanes/*.pdf")))


def _joined(study: Study, parts: list[PublishedPart], folder: Path, brief: bool) -> Files:
    """Writes to `folder` what one run of the whole study would have written, and returns the files to publish."""
    simulated = [part.folder for part in parts if part.keys.keys() - {REAL_ANALYSES}]
    names = [*TABLES, *([] if brief else FOR_REPORT)]
    orders = dict.fromkeys(names, sorted(study.cells, key=table_order)) | {SPOT_CHECKS: study.cells}
    try:
        tables = {name: _joined_table([part / name for part in simulated], cells) for name, cells in orders.items()}
        if of_designs := [part / DESIGNS for part in simulated if (part / DESIGNS).is_file()]:
            tables[DESIGNS] = _joined_table(of_designs, orders[TABLES[0]])
        records = [json.loads((part / "record.json").read_bytes()) for part in simulated]
        for_claims = {key: found for part in simulated for key, found in read_results(part / FOR_CLAIMS).items()}
    except (OSError, ValueError) as error:
        raise DrcateError(f"A published part is damaged ({error}). Publish it again.") from None
    _require_every_comparison(study, for_claims)
    for name, text in tables.items():
        write_text(folder / name, text)
    if study.draws_designs:
        write_factors(folder)
    for part in parts:
        for file in filter(Path.is_file, part.folder.glob("nhanes/**/*") if REAL_ANALYSES in part.keys else ()):
            copy_file(file, folder / file.relative_to(part.folder))
    listed = [{"name": part.folder.name, "code": part.manifest["code"], "keys": part.keys} for part in parts]
    write_record(folder, _joined_record(study, records, read_study_table(folder, "cost")) | {"parts": listed})
    draw_from_summary(study, summary := read_study_table(folder, "summary"), folder)
    for name in study.tables:
        write_from_summary(study, name, summary, folder / "tables")
    if study.has_ledger:
        write_ledger(study, folder, for_claims)
    if not brief:
        PortableStudy(study).write(folder / "source")
        write_report(study, folder, folder, for_claims)
    return whole_files(study, folder, folder, brief) | {SPOT_CHECKS: folder / SPOT_CHECKS}


def _require_every_comparison(study: Study, results: Results) -> None:
    if lacking := [names_of(cell)[0] for cell, wanted in claimed_cells(study) if not results.keys() >= set(wanted)]:
        raise DrcateError(
            f"The claims now compare other results in {listing(lacking)} than when those parts were published. "
            "Run each of them again, which fits nothing, and publish it."
        )


def _joined_table(files: list[Path], cells: list[Cell]) -> str:
    """Returns the files as one CSV, in the cells' order. It is text throughout, so that no digit changes."""
    tables = [pd.read_csv(file, dtype=str, keep_default_na=False) for file in files]
    rows = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    places = {(cell.scenario, str(cell.n)): k for k, cell in enumerate(cells)}
    order = [places[name.removeprefix("'"), n] for name, n in zip(rows["scenario"], rows["n"], strict=True)]
    return rows.set_axis(order).sort_index(kind="stable").to_csv(index=False, lineterminator="\n")


def _joined_record(study: Study, records: list[dict[str, Any]], cost: pd.DataFrame) -> dict[str, Any]:
    headers = [made for record in records for made in record["made_by"] for _ in range(made.pop("files"))]
    hours = sum(record["core_hours_in_fits"] for record in records)
    return record_of(study, headers, cost, hours, [text for record in records for text in record["cautions"]])
