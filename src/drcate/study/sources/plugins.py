"""Functions from a user's own file, named in a config as `file.py:function`."""

import functools
import importlib.machinery
import importlib.util
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from drcate.core.errors import DrcateError, suggestion
from drcate.core.seeds import derive_seed
from drcate.study.sources.opened_files import watching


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
    """The file's folder, and those that its code adds to `sys.path`."""
    _load_module(file)
    return [file.parent, *(Path(entry).resolve() for entry in _folder(file.parent).added_entries)]


class UserFolder:
    """Lets a user's code import the files beside it, but only while it runs.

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
            own = {name for name in new if "." not in name and self._holds(sys.modules[name])}
            self._modules = {name: sys.modules.pop(name) for name in new if name.partition(".")[0] in own}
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
