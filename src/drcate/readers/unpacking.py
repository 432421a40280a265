"""Takes the one file out of a gzip, bzip2, xz or zip archive."""

import bz2
import contextlib
import gzip
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from drcate.core.errors import DrcateError, listing
from drcate.readers.limits import check_bytes, check_unpacked
from drcate.readers.refusals import reading_as
from drcate.readers.signatures import format_of

STREAMS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
MOST_LAYERS = 2  # an .rds in a zip has two
BLOCK_BYTES = 2**20


@contextlib.contextmanager
def unpacked(path: Path, layers: int = 0) -> Iterator[tuple[Path, str]]:
    """The file itself, or a temporary copy of what it holds; and the format of that."""
    check_bytes(path.stat().st_size)
    kind = format_of(path)
    if kind != "zip" and kind not in STREAMS:
        yield path, kind
        return
    if layers == MOST_LAYERS:
        raise DrcateError("It holds archives within archives. Unpack it, and name the table's file.")
    with tempfile.TemporaryDirectory() as folder:
        with reading_as(f"a compressed file ({kind})"):
            inner = _from_zip(path, Path(folder)) if kind == "zip" else _from_stream(path, Path(folder), STREAMS[kind])
        with unpacked(inner, layers + 1) as found:
            yield found


def _from_stream(path: Path, folder: Path, open_stream: Callable[[Path], Any]) -> Path:
    with open_stream(path) as stream:  # it states no reliable size, so measure it before it can fill the disk
        while stream.read(BLOCK_BYTES):
            check_unpacked(stream.tell())
    with open_stream(path) as stream:
        return _copy(stream, folder, path.stem)


def _from_zip(path: Path, folder: Path) -> Path:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir() and not _is_hidden(member)]
        if len(members) != 1:
            held = f"{len(members)} files: {listing(member.filename for member in members)}" if members else "no file"
            raise DrcateError(f"It is a zip archive of {held}. Unpack it, and name the table's file.")
        if members[0].flag_bits & 1:
            raise DrcateError("It is a zip archive with a password. Unpack it, and name the table's file.")
        check_unpacked(members[0].file_size)  # zipfile gives no more than the stated size
        with archive.open(members[0]) as stream:
            return _copy(stream, folder, members[0].filename)


def _is_hidden(member: zipfile.ZipInfo) -> bool:
    return PurePosixPath(member.filename).name.startswith(".")  # such as those that macOS adds


def _copy(stream: Any, folder: Path, name: str) -> Path:
    target = folder / f"table{PurePosixPath(name).suffix}"
    with target.open("wb") as file:
        shutil.copyfileobj(stream, file, BLOCK_BYTES)
    return target
