"""Functions from a user's own file, named in a config as `file.py:function`, and the files that they open.

Python's audit hook sees those files, and R's worker reports its own.
"""

import functools
import importlib.machinery
import importlib.util
import os
import site
import sys
import sysconfig
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

from drcate.core.errors import DrcateError, suggestion
from drcate.core.paths import PACKAGE
from drcate.core.seeds import derive_seed

STARTED = time.time_ns()
OF_THE_SYSTEM = ("/dev", "/proc", "/sys", "/etc", "/usr/lib", "/usr/share", "/System", "/Library")
LISTINGS = ("os.listdir", "os.scandir")

# By owner: a function's reference, or a file that read them as it was imported. Each path has its time of change then.
opened: dict[str, dict[str, int | None]] = defaultdict(dict)
written: set[str] = set()
_running: list[str] = []


def split_reference(reference: str) -> tuple[Path, str]:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise DrcateError(f"'{reference}' does not name a function. Write it as my_file.py:my_function (or .R).")
    if not Path(file).is_file():
        raise DrcateError(f"There is no file {file}. Give its path from the config's folder.")
    return Path(file), name


def load_function(reference: str) -> Callable[..., Any]:
    return _function_in(Path.cwd(), reference)


@contextmanager
def ready_to_call(reference: str) -> Iterator[Callable[..., Any]]:
    """Yields the function for many quick calls. That of `load_function` sets up its imports again for each."""
    file, name = split_reference(reference)
    function = getattr(_load_module(file.resolve()), name)
    with _folder(file.resolve().parent).importable(), watching(reference):
        yield function


@functools.cache
def _function_in(working_folder: Path, reference: str) -> Callable[..., Any]:
    file, name = split_reference(reference)
    functions = {key: value for key, value in vars(_load_module(file.resolve())).items() if callable(value)}
    if name not in functions:
        raise DrcateError(f"{file} has no function '{name}'. {suggestion(name, functions)}")
    return _folder(file.resolve().parent).importable()(watching(reference)(functions[name]))


def search_path(file: Path) -> list[Path]:
    """Returns the file's folder, and those that its code adds to `sys.path`."""
    _load_module(file)
    return [file.parent, *(Path(entry).resolve() for entry in _folder(file.parent).added_entries)]


class UserFolder:
    """This lets a user's code import the files beside it, but only while it runs.

    Two folders may then each have a helpers.py. An installed package wins over a file of the same name.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.added_entries: list[str] = []  # what the code itself has put on sys.path
        self._modules: dict[str, ModuleType] = {}
        # The files are also the modules of a package, so that `from . import helpers` works.
        self.package = ModuleType(f"plugin_{derive_seed(folder)}")
        self.package.__path__ = [str(folder)]
        sys.modules[self.package.__name__] = self.package

    @contextmanager
    def importable(self) -> Iterator[None]:
        usual_path, usual_modules, usual_caching = list(sys.path), sys.modules.copy(), sys.dont_write_bytecode
        sys.path[:] = given = [*self.added_entries, *usual_path, str(self._folder)]
        sys.modules.update(self._modules)
        sys.dont_write_bytecode = True  # cached byte code can miss an edit made within the same second
        try:
            yield
        finally:
            added = Counter(sys.path) - Counter(given)
            self.added_entries = list(dict.fromkeys([*added, *self.added_entries]))
            has_imported = len(sys.modules) != len(usual_modules) + len(self._modules)
            new = sys.modules.keys() - usual_modules.keys() if has_imported else self._modules.keys()
            local = {name for name in new if "." not in name and self._holds(sys.modules[name])}
            self._modules = {name: sys.modules.pop(name) for name in new if name.partition(".")[0] in local}
            sys.path[:], sys.dont_write_bytecode = usual_path, usual_caching

    def _holds(self, module: ModuleType) -> bool:
        spec = getattr(module, "__spec__", None)
        places = spec and (spec.submodule_search_locations or [spec.origin or ""])
        return any(Path(place).parent == self._folder for place in places or ())


@functools.cache
def _folder(folder: Path) -> UserFolder:
    return UserFolder(folder)


@functools.cache
def _load_module(file: Path) -> ModuleType:
    folder = _folder(file.parent)
    name = f"{folder.package.__name__}.{file.stem.replace('.', '_')}"
    if name in sys.modules:  # another of the user's files has imported it
        return sys.modules[name]
    module = sys.modules[name] = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__ = str(file)
    try:
        with folder.importable(), watching(str(file)):
            exec(compile(file.read_bytes(), file, "exec"), vars(module))
    except Exception as error:
        del sys.modules[name]
        raise DrcateError(f"{file} cannot be imported ({type(error).__name__}: {error}). Fix that first.") from error
    return module


@contextmanager
def watching(owner: str) -> Iterator[None]:
    _install_hook()
    _running.append(owner)
    try:
        yield
    finally:
        _running.pop()


def note_opened(owner: str, paths: Iterable[str]) -> None:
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
        note_opened(owner, [path])


def _importing(frame: FrameType | None) -> Iterator[str]:
    """Yields the files being imported. Each is imported once, so what it reads counts for all that use it."""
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
    """Returns the caches of compiled code and of fonts, which change without changing a number."""
    from platformdirs import user_cache_dir

    named = (os.environ.get(name) for name in ("DRCATE_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"))
    return [*filter(None, named), *map(user_cache_dir, ("drcate", "matplotlib"))]
