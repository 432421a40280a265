"""Removes the figures and the ledger that a study once wrote and no longer makes. Nothing else is ever removed."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from drcate.core.errors import DrcateError
from drcate.output.files import write_text
from drcate.study.grid.fingerprint import digest
from drcate.study.grid.study import Study

FIGURE_FORMATS = ("png", "pdf")


def figure_files(study: Study, names: Iterable[str]) -> list[Path]:
    return [study.figure_folder / f"{name}.{suffix}" for name in names for suffix in FIGURE_FORMATS]


def ledger_files(study: Study) -> list[Path]:
    return [study.results / f"ledger.{suffix}" for suffix in ("md", "csv")] if study.has_ledger else []


def note_written(study: Study, files: Iterable[Path]) -> None:
    """With their content, so that a file which the user has since replaced is known not to be the study's."""
    for file in files:
        write_text(_note_of(study, file), json.dumps({"file": file.as_posix(), "sha256": _content(file)}))


def remove_leftovers(study: Study) -> None:
    """Before the last run's resolved config is replaced, since that names what it made."""
    current = set(_outputs(study))
    for file in {*_of_last_run(study), *_noted(study)} - current:
        note = _note_of(study, file)
        # An earlier release kept no notes.
        if file.is_file() and (not note.exists() or _content(file) in note.read_text(encoding="utf-8")):
            file.unlink()
        note.unlink(missing_ok=True)


def _outputs(study: Study) -> list[Path]:
    return [*figure_files(study, [*study.figures, *study.nhanes_figures]), *ledger_files(study)]


def _of_last_run(study: Study) -> Iterator[Path]:
    if not (study.results / "written").exists():
        for resolved in study.results.glob("resolved-*.json"):
            with suppress(DrcateError, ValueError):
                yield from filter(lambda file: _is_own(study, file), _outputs(Study.from_resolved(resolved)))


def _noted(study: Study) -> Iterator[Path]:
    for note in (study.results / "written").glob("*.json"):
        with suppress(ValueError, KeyError, TypeError):
            if _is_own(study, file := Path(json.loads(note.read_bytes())["file"])) and note == _note_of(study, file):
                yield file


def _is_own(study: Study, file: Path) -> bool:
    """A folder of results may have been copied from another study, whose files its notes then name."""
    return ".." not in file.parts and (file.is_relative_to(study.figure_folder) or file.parent == study.results)


def _note_of(study: Study, file: Path) -> Path:
    return study.results / "written" / f"{digest(file.as_posix())}.json"


def _content(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
