"""Which files a user's code opens while it runs. Python's audit hook sees them, and R's worker reports its own."""

import functools
import os
import site
import sys
import sysconfig
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from drcate.core.paths import PACKAGE

STARTED = time.time_ns()
OF_THE_SYSTEM = ("/dev", "/proc", "/sys", "/etc", "/usr/lib", "/usr/share", "/System", "/Library")
LISTINGS = ("os.listdir", "os.scandir")

# By owner: a function's reference, or a file that read them as it was imported. Each path has its time of change then.
opened: dict[str, dict[str, int | None]] = defaultdict(dict)
written: set[str] = set()
_running: list[str] = []


@contextmanager
def watching(owner: str) -> Iterator[None]:
    _install_hook()
    _running.append(owner)
    try:
        yield
    finally:
        _running.pop()


def note(owner: str, paths: Iterable[str]) -> None:
    for path in paths:
        if path not in opened[owner]:
            opened[owner][path] = changed_at(path)


def changed_at(path: str) -> int | None:
    try:
        return Path(path).stat().st_mtime_ns
    except (OSError, ValueError):
        return None


@functools.cache
def _install_hook() -> None:
    _installed_folders()
    sys.addaudithook(_hear)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if not _running or (event != "open" and event not in LISTINGS and event != "sqlite3.connect"):
        return
    if not isinstance(arguments[0], str | bytes | os.PathLike):
        return
    path, caller = os.path.abspath(os.fsdecode(arguments[0])), sys._getframe(1)  # noqa: PTH100 (links stay links)
    is_search = event in LISTINGS and "importlib" in caller.f_code.co_filename
    if is_search or path.startswith(_installed_folders()) or "__pycache__" in path:
        return
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT | os.O_TRUNC):
        written.add(path)
        return
    for owner in (_running[-1], *_importing(caller)):
        note(owner, [path])


def _importing(frame: FrameType | None) -> Iterator[str]:
    """A file is imported once, so what it reads then counts for all the functions that use it."""
    while frame:
        if frame.f_code.co_name == "<module>":
            yield os.path.realpath(frame.f_code.co_filename)
        frame = frame.f_back


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    of_python = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    of_python += [*site.getsitepackages(), site.getusersitepackages(), str(PACKAGE)]
    folders = {*OF_THE_SYSTEM, *of_python, *map(os.path.realpath, of_python), *_caches()}
    return tuple(f"{folder}{os.sep}" for folder in folders)


def _caches() -> list[str]:
    """Of compiled code and of fonts, which change without changing a number."""
    from platformdirs import user_cache_dir

    named = (os.environ.get(name) for name in ("DRCATE_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"))
    return [*filter(None, named), *map(user_cache_dir, ("drcate", "matplotlib"))]
