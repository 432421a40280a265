"""Removes the figures, tables and ledger that a study once wrote and no longer makes. Nothing else is removed."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from drcate.output.files import content_digest, write_text
from drcate.study.grid.fingerprint import digest
from drcate.study.grid.study import Study

FIGURE_FORMATS = ("png", "pdf")


def figure_files(study: Study, names: Iterable[str]) -> list[Path]:
    return [study.figure_folder / f"{name}.{suffix}" for name in names for suffix in FIGURE_FORMATS]


def table_files(study: Study, names: Iterable[str]) -> list[Path]:
    return [study.results / "tables" / f"{name}.{suffix}" for name in names for suffix in ("tex", "csv")]


def ledger_files(study: Study) -> list[Path]:
    return [study.results / f"ledger.{suffix}" for suffix in ("md", "csv")] if study.has_ledger else []


def note_written(study: Study, files: Iterable[Path]) -> None:
    """With their content, so that a file which the user has since replaced is known not to be the study's."""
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
            if _is_own(study, file := Path(json.loads(note.read_bytes())["file"])) and note == _note_of(study, file):
                yield file


def _is_own(study: Study, file: Path) -> bool:
    """A folder of results may have been copied from another study, whose files its notes then name."""
    return ".." not in file.parts and any(map(file.is_relative_to, (study.figure_folder, study.results)))


def _note_of(study: Study, file: Path) -> Path:
    return study.results / "written" / f"{digest(file.as_posix())}.json"
