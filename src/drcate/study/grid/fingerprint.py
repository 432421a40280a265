"""Digests of settings and of the package's own code. Comments, docstrings, messages and layout do not count."""

import functools
import hashlib
import importlib.util
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from drcate.core.paths import BUNDLED, PACKAGE
from drcate.study.grid.syntax import ModuleFacts, facts_of

KEY_LENGTH = 10

# These decide no number.
PLUMBING = {"drcate.core.errors", "drcate.core.paths", "drcate.output.files"}


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:KEY_LENGTH]


def code_digest(modules: Iterable[str], alone: Iterable[str] = ()) -> str:
    """Returns a digest of `modules` with all that they import from the package, and of `alone` without theirs."""
    return _code_digest(frozenset(modules), frozenset(alone))


@functools.cache
def _code_digest(modules: frozenset[str], alone: frozenset[str]) -> str:
    return digest({module: _digest_of(module) for module in closure(modules) | alone})


def text_digest(modules: Iterable[str]) -> str:
    """Returns a digest in which every character counts, for code whose words are its output."""
    return digest([_file_of(module).read_text(encoding="utf-8") for module in sorted(closure(modules))])


def closure(modules: Iterable[str], every_choice: bool = False) -> set[str]:
    """Returns the package's modules that these import, anywhere in their code.

    A module that loads another by name picks it from its own folder. `every_choice` takes that whole folder,
    for a caller that cannot say which one will be picked.
    """
    found: set[str] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module in found or module in PLUMBING or not _is_in_package(module):
            continue
        found.add(module)
        waiting += [*_imports_of(module), module.rpartition(".")[0]]
        if every_choice and _facts_of(module).loads_by_name:
            waiting += modules_under(_package_of(module))
    return found


def modules_named(module: str, name: str) -> set[str]:
    """Returns the modules that `from module import name` may load."""
    return {module, f"{module}.{name}"} if name else {module}


def modules_under(package: str) -> list[str]:
    files = _file_of(package).parent.rglob("*.py")
    paths = (file.relative_to(PACKAGE.parent).with_suffix("") for file in files)
    return [".".join(path.parts).removesuffix(".__init__") for path in paths]


@functools.cache
def _is_in_package(module: str) -> bool:
    """Returns whether it is one of drcate's. The top __init__.py is not, since it only hands on public names."""
    return module.startswith("drcate.") and _file_of(module).is_file()


def _file_of(module: str) -> Path:
    path = PACKAGE.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if (path / "__init__.py").is_file() else path.with_name(f"{path.name}.py")


def _package_of(module: str) -> str:
    return module if _file_of(module).name == "__init__.py" else module.rpartition(".")[0]


@functools.cache
def _imports_of(module: str) -> set[str]:
    resolve = functools.partial(importlib.util.resolve_name, package=_package_of(module))
    return {found for source, name in _facts_of(module).imports for found in modules_named(resolve(source), name)}


@functools.cache
def _digest_of(module: str) -> str:
    programs = _stan_programs() if module == "drcate.nuisance.stan" else []
    return digest(_facts_of(module).digest, programs)


@functools.cache
def _facts_of(module: str) -> ModuleFacts:
    return facts_of(_file_of(module))


def _stan_programs() -> list[str]:
    programs = (path.read_text(encoding="utf-8") for path in sorted((BUNDLED / "stan").glob("*.stan")))
    return [" ".join(re.sub(r"//.*", "", program).split()) for program in programs]
