"""What an earlier run left that no longer holds: fits of other code, and figures and tables that are not made now."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from drcate.core.errors import DrcateError
from drcate.output.files import content_digest, write_text
from drcate.study.grid.cells import Cell
from drcate.study.grid.fingerprint import code_digest, digest
from drcate.study.grid.study import Study
from drcate.study.nhanes.recipe import analysis_digest
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts

SCORING = "drcate.study.scoring.summary_tables"
FIGURE_FORMATS = ("png", "pdf")


def tables_digest(config: str, study: Study) -> str:
    """Returns a digest of all that decides the study's tables. `config` is the text of its resolved config."""
    measures = [study.digests.of(reference) for reference in study.config.measures.values()]
    return digest(config, [cell.keys for cell in study.cells], measures, code_digest([SCORING]))


def analysis_config(study: Study, name: str) -> Path:
    """Returns the path of the analysis's resolved config, whose name changes only with what decides its numbers."""
    return study.results / "nhanes" / name / f"resolved-{analysis_digest(study.config, name)}.json"


def is_current(resolved: Path, study: Study) -> bool:
    """Returns whether today's code and input files are those of the run that wrote this resolved config."""
    return resolved.stem == f"resolved-{tables_digest(resolved.read_text(encoding='utf-8'), study)}"


def outdated_by_code(study: Study) -> int:
    """Returns how many methods, counted by cell, the last run asked for in the same way, but under other code."""
    lacking = {key for cell in study.cells for key in _keys_not_stored(study, cell)}
    resolved = next(study.summary_folder.glob("resolved-*.json"), None)
    if not (lacking and resolved):
        return 0
    try:
        if is_current(resolved, last := Study.from_resolved(resolved)):
            return 0
        return len(lacking.intersection(key for cell in last.cells for key in cell.keys.values()))
    except (DrcateError, ValidationError):  # the last config no longer loads, so it has changed too
        return 0


def _keys_not_stored(study: Study, cell: Cell) -> set[str]:
    """Returns the cell's keys that no file has, or none if it has never been run."""
    folder, keys = cell_folder(study.results, ESTIMATES, cell.scenario, cell.n), set(cell.keys.values())
    stored = {key for part in stored_parts(folder, keys) for key in part.keys}
    return keys - stored if any(folder.glob("*.parquet")) else set()


def figure_files(study: Study, names: Iterable[str]) -> list[Path]:
    return [study.figure_folder / f"{name}.{suffix}" for name in names for suffix in FIGURE_FORMATS]


def table_files(study: Study, names: Iterable[str]) -> list[Path]:
    return [study.results / "tables" / f"{name}.{suffix}" for name in names for suffix in ("tex", "csv")]


def ledger_files(study: Study) -> list[Path]:
    return [study.results / f"ledger.{suffix}" for suffix in ("md", "csv")] if study.has_ledger else []


def note_written(study: Study, files: Iterable[Path]) -> None:
    """Notes the files with their content, so that one which the user has since replaced is never removed."""
    for file in files:
        write_text(_note_of(study, file), json.dumps({"file": file.as_posix(), "sha256": content_digest(file)}))


def remove_leftovers(study: Study) -> None:
    figures = figure_files(study, [*study.figures, *study.nhanes_figures])
    for file in set(_noted(study)) - {*figures, *table_files(study, study.tables), *ledger_files(study)}:
        note = _note_of(study, file)
        if file.is_file() and content_digest(file) in note.read_text(encoding="utf-8"):
            file.unlink()
        note.unlink()


def _noted(study: Study) -> Iterator[Path]:
    for note in (study.results / "written").glob("*.json"):
        with suppress(ValueError, KeyError, TypeError):
            file = Path(json.loads(note.read_bytes())["file"])
            if _is_in_study(study, file) and note == _note_of(study, file):
                yield file


def _is_in_study(study: Study, file: Path) -> bool:
    """Returns whether the file is in the study's folders. Copied results may have notes of another study's."""
    return ".." not in file.parts and any(map(file.is_relative_to, (study.figure_folder, study.results)))


def _note_of(study: Study, file: Path) -> Path:
    return study.results / "written" / f"{digest(file.as_posix())}.json"
