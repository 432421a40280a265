"""What a Python file says, apart from its comments and layout, and what it imports."""

import ast
import functools
import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from drcate.core.errors import DrcateError
from drcate.core.paths import cache_folder
from drcate.output.files import write_text

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef

LOADS_BY_NAME = {"import_module", "__import__", "spec_from_file_location", "run_path", "run_module"}


class ModuleFacts(NamedTuple):
    imports: list[tuple[str, str]]
    loads_by_name: bool
    digest: str  # of the syntax tree, without its docstrings and messages


def facts_of(file: Path) -> ModuleFacts:
    """Returns what a key needs to know of a file. Parsing the package takes seconds, so it is cached by content."""
    source = file.read_bytes()
    cached = _folder() / f"{hashlib.sha256(source).hexdigest()}.json"
    with suppress(OSError, ValueError, TypeError):  # absent or damaged
        return ModuleFacts(**json.loads(cached.read_bytes()))
    tree = ast.parse(source)
    imports, is_dynamic = list(imports_in(tree)), loads_by_name(tree)
    code = json.dumps(canonical(without_messages(without_docstrings(tree))), sort_keys=True, default=str)
    facts = ModuleFacts(imports, is_dynamic, hashlib.sha256(code.encode()).hexdigest())
    with suppress(OSError, DrcateError):  # the cache only saves time
        write_text(cached, json.dumps(facts._asdict()))
    return facts


@functools.cache
def _folder() -> Path:
    """Returns the cache's folder, which is named after all else that decides the facts."""
    deciding = sys.version.encode() + Path(__file__).read_bytes()
    return cache_folder() / "modules" / hashlib.sha256(deciding).hexdigest()[:16]


def canonical(node: Any) -> Any:
    """Returns a tree as plain lists, alike on every Python. `ast.dump` and `ast.unparse` change with the version."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions pad an f-string with empty pieces
        return ["f", *(canonical(part) for part in node.values if getattr(part, "value", None) != "")]
    if isinstance(node, ast.AST):  # a newer version adds fields, which older code leaves empty
        fields = {name: canonical(value) for name, value in ast.iter_fields(node) if value not in (None, [])}
        return [type(node).__name__, fields]
    return list(map(canonical, node)) if isinstance(node, list) else node


def without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | Definition) and ast.get_docstring(node) is not None:
            node.body = node.body[1:]
    return tree


def without_messages(tree: ast.Module) -> ast.Module:
    """Empties what only words an error or a warning. It suits code that never reads its own messages."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            name = _last_name(node.func)
            if name.endswith("Error") or name in ("warn", "print"):
                node.args, node.keywords = [], []
        elif isinstance(node, ast.FunctionDef) and node.returns and _last_name(node.returns).endswith("Error"):
            node.body = []
    return tree


def words_in(tree: ast.AST) -> set[str]:
    """Returns every name, attribute, imported name and string."""
    words = set()
    for node in ast.walk(tree):
        match node:
            case ast.Name(word) | ast.Attribute(_, word) | ast.alias(word) | ast.Constant(str() as word):
                words.add(word)
    return words


def loads_by_name(tree: ast.AST) -> bool:
    """Returns whether the code imports something whose name is known only when it runs."""
    return any(_last_name(node) in LOADS_BY_NAME for node in ast.walk(tree))


def imports_in(node: ast.AST) -> Iterator[tuple[str, str]]:
    """Yields the module and the name, if any, of each import that can run. A relative module keeps its dots."""
    match node:
        case ast.If(test, _, otherwise) if _last_name(test) == "TYPE_CHECKING":
            for statement in otherwise:
                yield from imports_in(statement)
        case ast.Import(aliases):
            for alias in aliases:
                yield alias.name, ""
                if not alias.asname:  # `import a.b` binds a, with all that it offers
                    yield alias.name.partition(".")[0], ""
        case ast.ImportFrom(module, aliases, level):
            yield from (("." * level + (module or ""), alias.name) for alias in aliases)
        case _:
            for child in ast.iter_child_nodes(node):
                if not isinstance(child, ast.expr):
                    yield from imports_in(child)


def _last_name(node: ast.AST) -> str:
    match node:
        case ast.Name(name) | ast.Attribute(_, name) | ast.alias(name):
            return name
    return ""
