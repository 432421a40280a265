"""Publishes a study part by part, and joins the parts once they cover it.

A part is kept in a folder of its own under parts/, with a key for each of its cells. It counts only as long as those
keys are the study's, so results of other code or of another config are never joined.
"""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from drcate.core.errors import DrcateError, listing
from drcate.output.files import write_text
from drcate.study.claims.ledger import write_ledger
from drcate.study.grid.cells import Cell
from drcate.study.grid.fingerprint import code_digest, digest
from drcate.study.grid.study import REAL_ANALYSES, Study, names_of
from drcate.study.nhanes.recipe import analysis_digest
from drcate.study.reports.publishing import TABLES, copy_whole, export_study, resolved_config
from drcate.study.reports.study_figures import draw_published
from drcate.study.running.jobs import module_of
from drcate.study.running.outdated import tables_digest
from drcate.study.scoring import cautions
from drcate.study.scoring.summary_tables import record_of, table_order
from drcate.study.storage.parquet_format import FORMAT_VERSION
from drcate.study.storage.provenance import provenance
from drcate.study.storage.reading_back import read_study_table

MANIFEST = "part.json"
LONGEST_NAME = 60


class PublishedPart(NamedTuple):
    folder: Path
    manifest: dict[str, Any]

    @property
    def keys(self) -> dict[str, str]:
        return dict(self.manifest["keys"])


def publish(results: Path, destination: Path) -> Iterator[str]:
    """Gives the lines to print."""
    study = Study.from_resolved(config := resolved_config(results))
    if not study.config.only:
        yield f"Wrote {export_study(results, destination)} files to {destination}."
        return
    _require_todays(study, results, config)
    folder = destination / "parts" / _folder_name(study.config.only)
    written = export_study(results, folder)
    manifest = {"format_version": FORMAT_VERSION, "code": provenance()["code"], "keys": _keys_of(study)}
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")
    yield f"Wrote {written + 1} files to {folder}."
    yield from _join_if_complete(Study(study.config.model_copy(update={"only": None})), destination)


def _require_todays(study: Study, results: Path, config: Path) -> None:
    """The keys are worked out now, so they must still be those of the run."""
    of_today = [results / f"resolved-{tables_digest(config.read_text(encoding='utf-8'), study)}.json"]
    of_today += [
        results / "nhanes" / name / f"resolved-{analysis_digest(study.config, name)}.json" for name in study.analyses
    ]
    if not all(path.is_file() for path in of_today):
        raise DrcateError(
            f"The code or an input file has changed since the part in {results} was run, or that run did not end. "
            "Run it again, and publish it from the same folder."
        )


def _folder_name(only: list[str]) -> str:
    name = "+".join(sorted(only)).replace(":", "@")
    return name if len(name) <= LONGEST_NAME else f"{name[:LONGEST_NAME]}+{digest(name)}"


def _keys_of(study: Study) -> dict[str, str]:
    """Of all that decides each cell's rows of the tables, and of the real analyses."""
    config = study.config
    measures = {name: study.digests.of(reference) for name, reference in config.measures.items()}
    scoring = digest(config.level, measures, code_digest([module_of("summarise")]))

    def key_of(cell: Cell) -> str:
        return digest(scoring, cell.keys, {method.name: count for method, count in cell.wanted}, cell.precision)

    analyses = {name: analysis_digest(config, name) for name in study.analyses}
    return {names_of(cell)[0]: key_of(cell) for cell in study.cells} | (
        {REAL_ANALYSES: digest(analyses)} if analyses else {}
    )


def _join_if_complete(study: Study, destination: Path) -> Iterator[str]:
    wanted, found = _keys_of(study), [_read_part(path) for path in sorted(destination.glob(f"parts/*/{MANIFEST}"))]
    parts = [part for part in found if part.keys.items() <= wanted.items()]
    if others := [part.folder.name for part in found if part not in parts]:
        yield f"Left out, because another config or other code made them: {listing(others)}."
    counts = Counter(name for part in parts for name in part.keys)
    if twice := [str(part.folder) for part in parts if any(counts[name] > 1 for name in part.keys)]:
        raise DrcateError(f"These parts share cells: {listing(twice)}. Remove the spare ones, and publish again.")
    if lacking := [name for name in wanted if name not in counts]:
        yield f"The parts are not joined yet. Still to come: {listing(lacking)}."
        return
    _join(study, parts, destination)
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


def _join(study: Study, parts: list[PublishedPart], destination: Path) -> None:
    simulated = [part.folder for part in parts if part.keys.keys() - {REAL_ANALYSES}]
    orders = dict.fromkeys(TABLES, sorted(study.cells, key=table_order)) | {"spot_checks.csv": study.cells}
    try:
        tables = {name: _joined_table([folder / name for folder in simulated], cells) for name, cells in orders.items()}
        records = [json.loads((folder / "record.json").read_bytes()) for folder in simulated]
    except (OSError, ValueError) as error:
        raise DrcateError(f"A part in {destination} is damaged ({error}). Publish it again.") from None
    for name, text in tables.items():
        write_text(destination / name, text)
    for part in parts:
        for file in filter(Path.is_file, part.folder.glob("nhanes/**/*") if REAL_ANALYSES in part.keys else ()):
            copy_whole(file, destination / file.relative_to(part.folder))
    listed = [{"name": part.folder.name, "code": part.manifest["code"], "keys": part.keys} for part in parts]
    record = _joined_record(study, records, read_study_table(destination, "cost")) | {"parts": listed}
    write_text(destination / "record.json", json.dumps(record, indent=2, ensure_ascii=False) + "\n")
    draw_published(study, destination)
    if study.has_ledger:
        write_ledger(study, destination)


def _joined_table(files: list[Path], cells: list[Cell]) -> str:
    """As text throughout, so that no digit changes."""
    tables = [pd.read_csv(file, dtype=str, keep_default_na=False) for file in files]
    rows = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    places = {(cell.scenario, str(cell.n)): k for k, cell in enumerate(cells)}
    order = [places[name.removeprefix("'"), n] for name, n in zip(rows["scenario"], rows["n"], strict=True)]
    return rows.set_axis(order).sort_index(kind="stable").to_csv(index=False, lineterminator="\n")


def _joined_record(study: Study, records: list[dict[str, Any]], cost: pd.DataFrame) -> dict[str, Any]:
    headers = [made for record in records for made in record["made_by"] for _ in range(made.pop("files"))]
    remarks = [*(text for record in records for text in record["cautions"]), *cautions.about_versions(headers)]
    hours = sum(record["core_hours_in_fits"] for record in records)
    return record_of(study, headers, cost, hours, list(dict.fromkeys(remarks)))
