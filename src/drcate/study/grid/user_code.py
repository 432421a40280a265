"""The digest of a user's function. Where the syntax leaves a doubt about what it uses, more counts."""

import ast
import os
from collections.abc import Iterator
from pathlib import Path

from drcate.study.grid.fingerprint import closure, code_digest, digest, modules_named, modules_under
from drcate.study.grid.syntax import canonical, imports_in, loads_by_name, without_docstrings, words_in
from drcate.study.sources.plugins import search_path, split_reference
from drcate.study.sources.r_process import WORKER, is_r, r_files

RUNS_TEXT = {"eval", "exec"}
# With any of these, code can reach a function whose name it never spells.
INTROSPECTION = {"globals", "locals", "vars", "modules", "inspect", "__dict__", "__globals__", "_getframe", *RUNS_TEXT}


def function_digest(reference: str) -> str:
    """Of the function's file, of the user's files that it imports, and of what they import from drcate."""
    if is_r(reference):
        return digest(reference.rpartition(":")[2], r_files(reference), WORKER.read_text(encoding="utf-8"))
    file, name = split_reference(reference)
    trees = _trees(file.resolve(), name)
    texts = {os.path.relpath(path, file.resolve().parent): canonical(tree) for path, tree in trees.items()}
    own = texts.pop(file.resolve().name)  # its name does not count, so that renaming the file refits nothing
    return digest(name, own, texts, code_digest(_package_modules(trees)))


def code_files(reference: str) -> list[Path]:
    """Those that the function's digest stands for."""
    file = Path(reference.rpartition(":")[0]).resolve()
    if is_r(reference):
        return [(file.parent / name).resolve() if name else file for name in r_files(reference)]
    return [path.resolve() for path in _trees(file, reference.rpartition(":")[2])]


def texts_in(reference: str) -> set[str]:
    """The names and strings in a Python function's code."""
    if is_r(reference):
        return set()
    file, name = split_reference(reference)
    return set().union(*map(words_in, _trees(file.resolve(), name).values()))


def package_modules(reference: str) -> set[str]:
    """The modules of drcate that count in the function's digest."""
    file, name = split_reference(reference)
    return _package_modules(_trees(file.resolve(), name))


def _trees(file: Path, name: str) -> dict[Path, ast.Module]:
    whole = _parse(file)
    roots = [file.parent]
    if any({"sys", "path"} <= words_in(tree) for tree in (whole, *_imported_trees(whole, file, roots).values())):
        roots = search_path(file)
    reachable = _reachable(whole, name)
    imported = _imported_trees(reachable, file, roots)
    if file in imported or any(words_in(tree) & INTROSPECTION for tree in (reachable, *imported.values())):
        return _imported_trees(whole, file, roots) | {file: whole}
    return imported | {file: reachable}


def _imported_trees(tree: ast.Module, file: Path, roots: list[Path]) -> dict[Path, ast.Module]:
    found: dict[Path, ast.Module] = {}
    waiting = list(_files_imported(tree, file, roots))
    while waiting:
        path = waiting.pop()
        if path not in found:
            found[path] = _parse(path)
            waiting += _files_imported(found[path], path, roots)
    return found


def _parse(file: Path) -> ast.Module:
    source = file.read_bytes()
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # importing it reports that, if it ever is imported
        return ast.Module([ast.Expr(ast.Constant(source))], [])
    return tree if "__doc__" in words_in(tree) else without_docstrings(tree)


def _reachable(tree: ast.Module, name: str) -> ast.Module:
    """Without the plain functions that neither `name` nor the file's other statements mention."""
    words: set[str] = {name}
    while True:
        kept = ast.Module([node for node in tree.body if _counts(node, words)], [])
        if words_in(kept) <= words:
            return kept
        words |= words_in(kept)


def _counts(statement: ast.stmt, words: set[str]) -> bool:
    if not isinstance(statement, ast.FunctionDef):
        return True
    # A decorator may register the function, and a default may run any code.
    has_effects = statement.decorator_list or any(isinstance(node, ast.Call) for node in ast.walk(statement.args))
    return bool(has_effects) or statement.name in words or statement.name == "__getattr__"


def _files_imported(tree: ast.Module, file: Path, roots: list[Path]) -> Iterator[Path]:
    if _may_import_anything(tree):
        for root in roots:
            yield from root.glob("*.py")
            yield from (path for package in root.glob("*/__init__.py") for path in package.parent.rglob("*.py"))
    for module, name in imports_in(tree):
        level = len(module) - len(module.lstrip("."))
        parts = [part for part in (*module.split("."), name) if part]
        for root in list(file.parents)[level - 1 : level] if level else roots:
            for depth in range(1, len(parts) + 1):
                path = root.joinpath(*parts[:depth])
                yield from filter(Path.is_file, (path / "__init__.py", path.with_name(f"{path.name}.py")))
            if name == "*" and parts[:-1]:
                yield from root.joinpath(*parts[:-1]).glob("*.py")


def _package_modules(trees: dict[Path, ast.Module]) -> set[str]:
    modules: set[str] = set()
    for tree in trees.values():
        for module, name in imports_in(tree):
            modules |= modules_named(module, name)
        if _may_import_anything(tree):
            modules |= {"drcate", *modules_under("drcate.competitors")}
    if "drcate" in modules:  # the front door, behind which any model may be used
        modules |= set(modules_under("drcate.estimator"))
    return closure(modules, every_choice=True)


def _may_import_anything(tree: ast.Module) -> bool:
    return loads_by_name(tree) or any(isinstance(node, ast.Name) and node.id in RUNS_TEXT for node in ast.walk(tree))
