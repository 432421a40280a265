"""The files that a user's function was seen to read, as a part of its key.

They are known only once it has run. So each job records them, with their content, under the function's current
edition, in inputs/<function>/<edition>/. An edition holds for as long as all its files are as they were.
"""

import functools
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from drcate.output.files import content_digest, write_text
from drcate.study.grid.fingerprint import digest
from drcate.study.grid.user_code import code_files, function_digest, texts_in
from drcate.study.sources import opened_files

FIRST = "first"
ABSENT, EDITED = "absent", "edited while it was in use"
# Compiled libraries open these without Python's knowledge, so one counts if the code or the config names it.
READ_UNSEEN = (".parquet", ".feather", ".arrow", ".csv", ".h5", ".hdf5", ".nc", ".duckdb")


class UserDigests:
    """Of a study's own functions. Each is worked out once, so that all its cells agree."""

    def __init__(self, results: Path | None = None) -> None:
        self._results = results
        self._known: dict[str, tuple[str, str]] = {}
        self._recorders: dict[str, Recorder] = {}

    def of(self, reference: str) -> tuple[str, str]:
        """The digest of its code, and the edition of its files."""
        if reference not in self._known:
            code = function_digest(reference)
            self._known[reference] = code, _edition(self._results / "inputs" / code) if self._results else FIRST
        return self._known[reference]

    def read_by(self, reference: str) -> list[str]:
        """Returns the files that the function's jobs were seen to read."""
        recorded = _recorded(self._results.joinpath("inputs", *self.of(reference))) if self._results else ()
        return [path for path, content in recorded if content != ABSENT]

    def record(self, reference: str, arguments: Iterable[object] = ()) -> None:
        """What it has read by now. `arguments` are those that it got from the config."""
        if self._results:
            if reference not in self._recorders:
                self._recorders[reference] = Recorder(self._results.joinpath("inputs", *self.of(reference)), reference)
            self._recorders[reference].record(arguments)


def _edition(of_function: Path) -> str:
    editions = {folder.name: list(_recorded(folder)) for folder in sorted(of_function.glob("*"))}
    for name, files in editions.items():
        if all(_content(path) == then for path, then in files):
            return name
    name = digest({path: _content(path) for files in editions.values() for path, _ in files}) if editions else FIRST
    while name in editions:
        name = digest(name)
    return name


class Recorder:
    """Writes down what one function has read, whenever that grows."""

    def __init__(self, folder: Path, reference: str) -> None:
        self._folder, self._reference, self._code = folder, reference, set(map(str, code_files(reference)))
        self._owners, self._seen = [reference, *self._code], set(self._code)
        self._note_named(texts_in(reference))

    def _note_named(self, texts: Iterable[object]) -> None:
        for name in (text for text in texts if isinstance(text, str) and text.endswith(READ_UNSEEN)):
            paths = Path(name), Path(self._reference.rpartition(":")[0]).parent / name
            opened_files.note(
                self._reference, filter(opened_files.changed_at, (str(path.absolute()) for path in paths))
            )

    def record(self, arguments: Iterable[object]) -> None:
        self._note_named(arguments)
        new = {
            path: then
            for owner in self._owners
            for path, then in opened_files.opened.get(owner, {}).items()
            if path not in self._seen
        }
        self._seen.update(new)
        contents = {
            os.path.relpath(path): _content(path) if opened_files.changed_at(path) == then else EDITED
            for path, then in new.items()
            if not (_is_scratch(path, then) or os.path.realpath(path) in self._code)
        }
        if contents:
            write_text(self._folder / f"{digest(contents)}.json", json.dumps(contents, indent=2, sort_keys=True))


def _is_scratch(path: str, changed_at: int | None) -> bool:
    """Did this run make it?"""
    return path in opened_files.written or (changed_at or 0) > opened_files.STARTED


def _recorded(folder: Path) -> Iterator[tuple[str, str]]:
    for file in folder.glob("*.json"):
        try:
            yield from json.loads(file.read_bytes()).items()
        except (ValueError, AttributeError):  # what it held is unknown, so its edition cannot be trusted
            yield str(file), EDITED


def _content(path: str) -> str:
    try:
        if Path(path).is_dir():
            return digest(sorted(entry.name for entry in Path(path).iterdir()))
        status = Path(path).stat()
        return _hash(Path(path).absolute(), status.st_ctime_ns, status.st_size) if Path(path).is_file() else ABSENT
    except (OSError, ValueError):
        return ABSENT


@functools.cache
def _hash(path: Path, changed_at: int, size: int) -> str:
    return content_digest(path)
