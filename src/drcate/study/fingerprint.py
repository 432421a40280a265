"""Digests of settings and of code. Comments, docstrings and layout do not count."""

import ast
import functools
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from drcate.paths import BUNDLED, PACKAGE
from drcate.study.plugins import split_reference

KEY_LENGTH = 10

# These decide no number.
PLUMBING = {"drcate.errors", "drcate.files", "drcate.paths", "drcate.study.plugins"}
Definition = ast.FunctionDef | ast.ClassDef


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:KEY_LENGTH]


def code_digest(modules: Iterable[str]) -> str:
    """Of these modules of the package, and all that they import from it at their top level."""
    return digest({module: _read_module(module)[0] for module in closure(modules)})


def closure(modules: Iterable[str]) -> set[str]:
    found: set[str] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in found and module not in PLUMBING and _file_of(module).is_file():
            found.add(module)
            waiting += _read_module(module)[1]
    return found


def function_digest(reference: str) -> str:
    """Of a user's function: its file without the definitions that it cannot reach."""
    file, name = split_reference(reference)
    tree = _without_docstrings(ast.parse(file.read_bytes()))
    names, kept = {name}, [node for node in tree.body if not isinstance(node, Definition)]
    while True:
        names |= {node.id for statement in kept for node in ast.walk(statement) if isinstance(node, ast.Name)}
        reached = [node for node in tree.body if not isinstance(node, Definition) or node.name in names]
        if reached == kept:
            break
        kept = reached
    imports = list(_imports(node for statement in kept for node in ast.walk(statement)))
    if "drcate" in imports:  # the package's front door, behind which any model may be used
        imports += ["drcate.learner", "drcate.nuisance.glm", "drcate.nuisance.spike_slab", "drcate.nuisance.bart.bart"]
    return digest(name, list(map(ast.unparse, kept)), code_digest(imports))


def _file_of(module: str) -> Path:
    package, *parts = module.split(".")
    return PACKAGE.joinpath(*parts).with_suffix(".py") if package == "drcate" and parts else Path()


@functools.cache
def _read_module(module: str) -> tuple[str, list[str]]:
    tree = _without_docstrings(ast.parse(_file_of(module).read_bytes()))
    sources = [ast.unparse(tree)]
    if module == "drcate.nuisance.stan":
        programs = (path.read_text(encoding="utf-8") for path in sorted((BUNDLED / "stan").glob("*.stan")))
        sources += [" ".join(re.sub(r"//.*", "", program).split()) for program in programs]
    return digest(sources), list(_imports(tree.body))


def _imports(nodes: Iterable[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def _without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | Definition) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree
