"""The key of a user's function: its code, and the files that it was seen to read.

Where the syntax leaves a doubt about what code it uses, more counts. Its files are known only once it has run. So each
job records them, with their content, under the function's current edition, in inputs/<function>/<edition>/. An edition
holds for as long as all its files are as they were.
"""

import ast
import functools
import itertools
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from drcate.output.files import content_digest, write_text
from drcate.study.grid.fingerprint import closure, code_digest, digest, modules_named, modules_under
from drcate.study.grid.syntax import canonical, imports_in, loads_by_name, without_docstrings, words_in
from drcate.study.sources import plugins
from drcate.study.sources.plugins import search_path, split_reference
from drcate.study.sources.r_process import WORKER, is_r, r_files

RUNS_TEXT = {"eval", "exec"}
# With any of these, code can reach a function whose name it never spells.
INTROSPECTION = {"globals", "locals", "vars", "modules", "inspect", "__dict__", "__globals__", "_getframe", *RUNS_TEXT}
FIRST = "first"
ABSENT, EDITED = "absent", "edited while it was in use"
# Compiled libraries open these without Python's knowledge, so one counts if the code or the config names it.
READ_UNSEEN = (".parquet", ".feather", ".arrow", ".csv", ".h5", ".hdf5", ".nc", ".duckdb")


def function_digest(reference: str) -> str:
    """Returns a digest of the function's file, the user's files that it imports, and what they take from drcate."""
    if is_r(reference):
        return digest(reference.rpartition(":")[2], r_files(reference), WORKER.read_text(encoding="utf-8"))
    file, name = split_reference(reference)
    texts = {os.path.relpath(path, file.resolve().parent): canonical(tree) for path, tree in _trees(reference).items()}
    main = texts.pop(file.resolve().name)  # its name does not count, so that renaming the file refits nothing
    return digest(name, main, texts, code_digest(package_modules(reference)))


def code_files(reference: str) -> list[Path]:
    """Returns the files that the function's digest stands for."""
    if is_r(reference):
        file = Path(reference.rpartition(":")[0]).resolve()
        return [(file.parent / name).resolve() if name else file for name in r_files(reference)]
    return [path.resolve() for path in _trees(reference)]


def package_modules(reference: str) -> set[str]:
    """Returns the modules of drcate that count in the function's digest."""
    modules: set[str] = set()
    for tree in _trees(reference).values():
        modules.update(*itertools.starmap(modules_named, imports_in(tree)))
        if _may_import_anything(tree):
            modules |= {"drcate", *modules_under("drcate.competitors")}
    if "drcate" in modules:  # the front door, behind which any model may be used
        modules |= set(modules_under("drcate.estimator"))
    return closure(modules, every_choice=True)


def _trees(reference: str) -> dict[Path, ast.Module]:
    path, name = split_reference(reference)
    whole, roots = _parse(file := path.resolve()), [file.parent]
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
    """Returns the tree without the plain functions that neither `name` nor the file's other statements mention."""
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


def _may_import_anything(tree: ast.Module) -> bool:
    return loads_by_name(tree) or any(isinstance(node, ast.Name) and node.id in RUNS_TEXT for node in ast.walk(tree))


class UserDigests:
    """This holds the digests of a study's own functions. Each is worked out once, so that all the cells agree."""

    def __init__(self, results: Path | None = None) -> None:
        self._results = results
        self._known: dict[str, tuple[str, str]] = {}
        self._recorders: dict[str, Recorder] = {}

    def of(self, reference: str) -> tuple[str, str]:
        """Returns the digest of the function's code, and the edition of its files."""
        if reference not in self._known:
            code = function_digest(reference)
            self._known[reference] = code, _edition(self._results / "inputs" / code) if self._results else FIRST
        return self._known[reference]

    def read_by(self, reference: str) -> list[str]:
        """Returns the files that the function's jobs were seen to read."""
        recorded = _recorded(self._results.joinpath("inputs", *self.of(reference))) if self._results else ()
        return [path for path, content in recorded if content != ABSENT]

    def record(self, reference: str, arguments: Iterable[object] = ()) -> None:
        """Records what the function has read by now. `arguments` are those that it got from the config."""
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
    """A recorder writes down what one function has read, whenever that grows."""

    def __init__(self, folder: Path, reference: str) -> None:
        self._folder, self._reference, self._code = folder, reference, set(map(str, code_files(reference)))
        self._owners, self._seen = [reference, *self._code], set(self._code)
        for tree in () if is_r(reference) else _trees(reference).values():
            self._note_named(words_in(tree))

    def _note_named(self, texts: Iterable[object]) -> None:
        for name in (text for text in texts if isinstance(text, str) and text.endswith(READ_UNSEEN)):
            paths = Path(name), Path(self._reference.rpartition(":")[0]).parent / name
            plugins.note_opened(self._reference, filter(plugins.changed_at, (str(path.absolute()) for path in paths)))

    def record(self, arguments: Iterable[object]) -> None:
        self._note_named(arguments)
        opened = {path: then for owner in self._owners for path, then in plugins.opened.get(owner, {}).items()}
        new = {path: then for path, then in opened.items() if path not in self._seen}
        self._seen.update(new)
        contents = {
            os.path.relpath(path): _content(path) if plugins.changed_at(path) == then else EDITED
            for path, then in new.items()
            if not (_is_scratch(path, then) or os.path.realpath(path) in self._code)
        }
        if contents:
            write_text(self._folder / f"{digest(contents)}.json", json.dumps(contents, indent=2, sort_keys=True))


def _is_scratch(path: str, changed_at: int | None) -> bool:
    """Returns whether this run made the file."""
    return path in plugins.written or (changed_at or 0) > plugins.STARTED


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
