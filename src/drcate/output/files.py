"""Writing a file, or a folder's files, whole or not at all, and never over a user's own."""

import fcntl
import hashlib
import os
import re
import shutil
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from drcate.core.errors import DrcateError

OWNER_ONLY = 0o600


@contextmanager
def atomically(path: Path, private: bool = False) -> Iterator[Path]:
    """Yields a path to write to, which takes the place of `path` once it is safely on disk.

    Only its owner can read a private file.
    """
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with _writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            if private:
                draft.touch(OWNER_ONLY)
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str, private: bool = False) -> None:
    with atomically(path, private) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def copy_file(source: Path, target: Path) -> None:
    with atomically(target) as draft:
        shutil.copyfile(source, draft)


def content_digest(path: Path) -> str:
    """Returns the file's SHA-256, by which a result is later told from a file that has been changed."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_replaceable(path: Path, signature: bytes) -> None:
    """Refuses a path that holds anything but an empty file, or one whose start matches the pattern `signature`."""
    with _writing(path):
        if not path.exists():
            return
        if path.is_file():
            with path.open("rb") as file:
                if re.match(rb"\Z|" + signature, file.read(1024), re.DOTALL):
                    return
    raise DrcateError(f"That would overwrite {path}, which is not an earlier result of this kind. Choose another name.")


@contextmanager
def atomic_folder(folder: Path, find_earlier: Callable[[], Iterable[str]], index: str) -> Iterator[Path]:
    """Yields a folder to write in, whose files then replace the earlier ones in `folder`. Its other files stay.

    The earlier files all leave before a new one arrives, and the `index` that lists them leaves last and arrives first.
    So even a power cut cannot mix the two, or leave a file that no index lists.
    """
    draft = folder / f".drcate-{uuid.uuid4().hex}.part"
    with _writing(folder), _sole_writer(folder):
        try:
            draft.mkdir(0o700)
            yield draft / "new"
            earlier = sorted(find_earlier(), key=index.__eq__)
            new = (path.relative_to(draft / "new").as_posix() for path in (draft / "new").rglob("*") if path.is_file())
            moves = [(folder / name, draft / "old" / name) for name in earlier]
            moves += [(draft / "new" / name, folder / name) for name in sorted(new, key=index.__ne__)]
            with _uninterrupted():
                _move_all(moves)
                for emptied in {(folder / name).parent for name in earlier} - {folder}:
                    with suppress(OSError):  # it still holds something
                        emptied.rmdir()
        finally:
            with _uninterrupted():
                shutil.rmtree(draft, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with ExitStack() as undo:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            undo.callback(target.rename, source)
        undo.pop_all()


@contextmanager
def _sole_writer(folder: Path) -> Iterator[None]:
    """Waits for any other writer. A draft that is there then is from a run that was killed."""
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(handle, fcntl.LOCK_EX)
            for abandoned in folder.glob(f".drcate-{'[0-9a-f]' * 32}.part"):
                shutil.rmtree(abandoned)
        yield
    finally:
        os.close(handle)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and the like until the block ends."""
    held: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()  # no other thread is interrupted
    kinds = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if is_main else ()
    handlers = {kind: signal.signal(kind, lambda number, _: held.append(number)) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        for number in held:
            signal.raise_signal(number)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise DrcateError(
            f"Cannot write {path}: {reason}. Make room or fix the folder's permissions, then run the command again."
        ) from error
