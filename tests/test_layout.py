"""The package's names say one thing each, and the lists that describe it are true."""

import ast
import subprocess
import sys
from collections import Counter
from importlib import import_module

import drcate
from drcate.core.paths import BUNDLED, PACKAGE
from drcate.study.running.jobs import JOBS

FILES = sorted(PACKAGE.rglob("*.py"))


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_no_two_files_or_classes_share_a_name():
    assert repeated(file.name for file in FILES) == ["__init__.py"]
    nodes = (node for file in FILES for node in ast.walk(ast.parse(file.read_bytes())))
    assert repeated(node.name for node in nodes if isinstance(node, ast.ClassDef)) == []


def test_the_architecture_page_accounts_for_every_folder():
    page = (BUNDLED / "docs" / "architecture.md").read_text(encoding="utf-8")
    folders = {path.parent.relative_to(PACKAGE).as_posix() for path in (*FILES, *PACKAGE.rglob("*.html"))}
    assert [folder for folder in sorted(folders - {"."}) if f"`{folder}/`" not in page] == []


def test_type_checkers_see_the_public_names_that_python_does():
    block = next(node for node in ast.parse((PACKAGE / "__init__.py").read_bytes()).body if isinstance(node, ast.If))
    declared = {alias.name: line.module for line in block.body for alias in line.names}
    assert declared == {name: getattr(drcate, name).__module__ for name in drcate.__all__ if name != "__version__"}


def test_every_job_names_a_function():
    for module, function in (job.split(":") for job in JOBS.values()):
        assert callable(getattr(import_module(module), function))


def test_the_command_and_the_citation_have_the_version():
    printed = subprocess.check_output([sys.executable, "-m", "drcate", "--version"], text=True)
    assert printed == f"drcate {drcate.__version__}\n"
    assert f"\nversion: {drcate.__version__}\n" in (BUNDLED / "CITATION.cff").read_text(encoding="utf-8")
