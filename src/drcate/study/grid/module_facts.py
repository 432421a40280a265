"""What a key needs to know of one source file. Parsing the package takes seconds, so this is cached by content."""

import ast
import functools
import hashlib
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drcate.core.errors import DrcateError
from drcate.core.paths import cache_folder
from drcate.output.files import write_text
from drcate.study.grid import syntax


class ModuleFacts(NamedTuple):
    imports: list[tuple[str, str]]
    loads_by_name: bool
    digest: str  # of the syntax tree, without its docstrings and messages


def facts_of(file: Path) -> ModuleFacts:
    source = file.read_bytes()
    cached = _folder() / f"{hashlib.sha256(source).hexdigest()}.json"
    with suppress(OSError, ValueError, TypeError):  # absent or damaged
        return ModuleFacts(**json.loads(cached.read_bytes()))
    tree = ast.parse(source)
    imports, loads_by_name = list(syntax.imports_in(tree)), syntax.loads_by_name(tree)
    code = json.dumps(
        syntax.canonical(syntax.without_messages(syntax.without_docstrings(tree))), sort_keys=True, default=str
    )
    facts = ModuleFacts(imports, loads_by_name, hashlib.sha256(code.encode()).hexdigest())
    with suppress(OSError, DrcateError):  # the cache only saves time
        write_text(cached, json.dumps(facts._asdict()))
    return facts


@functools.cache
def _folder() -> Path:
    """It is named after all else that decides the facts."""
    deciding = [sys.version.encode(), Path(__file__).read_bytes(), Path(syntax.__file__).read_bytes()]
    return cache_folder() / "modules" / hashlib.sha256(b"".join(deciding)).hexdigest()[:16]
