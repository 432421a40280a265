"""Functions from a user's own file, named in a config as `file.py:function`."""

import functools
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from drcate.errors import DrcateError, suggestion
from drcate.seeds import derive_seed


def split_reference(reference: str) -> tuple[Path, str]:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise DrcateError(f"'{reference}' does not name a function. Write it as my_file.py:my_function.")
    if not Path(file).is_file():
        raise DrcateError(f"There is no file {file}. Give its path from the config's folder.")
    return Path(file), name


def load_function(reference: str) -> Callable[..., Any]:
    file, name = split_reference(reference)
    functions = {key: value for key, value in vars(_load_module(file.resolve())).items() if callable(value)}
    if name not in functions:
        raise DrcateError(f"{file} has no function '{name}'. {suggestion(name, functions)}")
    return functions[name]


@functools.cache
def _load_module(file: Path) -> ModuleType:
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(f"plugin_{derive_seed(file)}", None))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    try:
        # From the source: cached byte code can miss an edit made within the same second.
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
    except Exception as error:
        raise DrcateError(f"{file} cannot be imported ({type(error).__name__}: {error}). Fix that first.") from error
    return module
