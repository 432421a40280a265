"""The package's names say one thing each, and the lists that describe it are true."""

import ast
import functools
import re
import subprocess
import sys
from collections import Counter
from importlib import import_module
from typing import get_args

import pytest

import drcate
from drcate.core.coding import Coding
from drcate.core.defaults import Kind
from drcate.core.paths import BUNDLED, PACKAGE
from drcate.estimator.fitted import Fitted
from drcate.estimator.reporting.summary import FitSummary
from drcate.estimator.results import FitResult
from drcate.inference.treatments.treatment import Treatment
from drcate.study.running.jobs import JOBS
from drcate.study.sources.treatments import ManyMechanism

FILES = sorted(PACKAGE.rglob("*.py"))


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def nodes_in(*folders, but=()):
    for file in FILES:
        name = file.relative_to(PACKAGE).as_posix()
        if name.startswith(folders) and not name.startswith(but):
            yield from (
                (f"{name}:{getattr(node, 'lineno', 0)}", node) for node in ast.walk(ast.parse(file.read_bytes()))
            )


ON_THE_PATH = ("inference/", "checks/", "estimator/", "figures/", "cli/")


def test_only_the_sampling_design_reads_the_weights_clusters_and_strata():
    def is_field(node):
        owner = ast.unparse(node.value)
        return node.attr in ("weights", "clusters", "strata") and owner.endswith(("design", "sample"))

    nodes = nodes_in(*ON_THE_PATH, but=("estimator/saving/", "cli/fit_inputs.py"))
    assert [place for place, node in nodes if isinstance(node, ast.Attribute) and is_field(node)] == []


def test_a_weighting_or_a_basis_is_told_by_its_name_in_one_place():
    def is_name(node):
        return isinstance(node, ast.Constant) and node.value in ("none", "overlap", "flexible")

    tests = ((place, node) for place, node in nodes_in(*ON_THE_PATH) if isinstance(node, ast.Compare))
    places = {place.partition(":")[0] for place, node in tests if any(map(is_name, ast.walk(node)))}
    of_targets = {"inference/treatments/arms.py", "estimator/kinds/arms.py"}
    assert places == {"estimator/kinds/choosing.py", *of_targets}


READING = (
    "inputs/",
    "readers/",
    "cli/fit_inputs.py",
    "cli/selection.py",
    "study/config/",
    "estimator/kinds/choosing.py",
)
KINDS = Treatment, Coding, Fitted, FitResult, FitSummary, ManyMechanism


def family(kind):
    return {name for child in kind.__subclasses__() for name in (child.__name__, *family(child))}


@functools.cache
def names_of_kinds():
    assert [getattr(drcate, name) for name in drcate.__all__]  # which defines every kind
    return {name for kind in KINDS for name in family(kind)} | {"TWO_ARMS"}


def asks_for_its_treatment(node):
    names = names_of_kinds()
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
        return any(getattr(part, "id", "") in names for part in ast.walk(node.args[1]))
    if isinstance(node, ast.Compare | ast.MatchValue | ast.MatchClass):
        parts = list(ast.walk(node))
        return any(getattr(part, "id", "") in names or getattr(part, "value", 0) in get_args(Kind) for part in parts)
    if isinstance(node, ast.If | ast.IfExp | ast.Assert):  # as of a sentinel
        return bool(re.search(r"\.coding( is |$| and| or)|\.arms is ", ast.unparse(node.test)))
    return isinstance(node, ast.Attribute) and bool(
        re.search(r"treatment\.kind$|\.(has|is)_\w*(dose|slope)$", ast.unparse(node))
    )


def test_no_code_asks_which_treatment_it_has():
    nodes = nodes_in("", but=(*READING, "estimator/saving/"))
    assert [place for place, node in nodes if asks_for_its_treatment(node)] == []


@pytest.mark.parametrize(
    "code",
    [
        "isinstance(fit.treatment, Dose | Arms)",
        "isinstance(result, ArmEffects)",
        "type(fitted) is FittedSlope",
        "kind != 'two arms'",
        "sample.coding == TWO_ARMS",
        "a if sample.coding else b",
        "a if sample.coding is None else b",
        "TABLE[data.treatment.kind]",
        "data.has_dose",
    ],
)
def test_each_way_of_asking_is_seen(code):
    assert any(map(asks_for_its_treatment, ast.walk(ast.parse(code))))


def test_no_two_classes_share_a_name():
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
