"""A key covers all the code that can decide a method's numbers."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from project import edit

from drcate.core.paths import BUNDLED, PACKAGE
from drcate.study.fits.method_table import TABLE
from drcate.study.grid import syntax
from drcate.study.grid.cells import CARRIERS
from drcate.study.grid.fingerprint import closure, digest
from drcate.study.grid.syntax import canonical
from drcate.study.grid.user_code import package_modules
from drcate.study.running.loading import load_study
from drcate.study.running.replicates import run_fit_job, run_stan_job
from drcate.study.storage.file_names import Part
from drcate.study.storage.parquet_format import read_part

# These find, name and store what a job makes.
DECIDE_NO_NUMBER = ("drcate.study.storage.", "drcate.output.files", "drcate.core.paths")
DECIDE_NO_NUMBER += ("drcate.core.errors",)
DECIDE_NO_NUMBER += tuple(f"drcate.study.grid.{name}" for name in ("syntax", "user_code"))
DECIDE_NO_NUMBER += ("drcate.study.sources.r_process",)  # which knows the versions of R

OWN = """\
import numpy as np

def front_door(sample, at, rng, model):
    import drcate
    fit = drcate.BayesianDRLearner(model, model, draws=40, resamples=20).fit(y=sample.y, t=sample.t, X=sample.x)
    return fit.effect(at.x), fit.effect_stderr(at.x)

def by_module(sample, at, rng, model):
    from drcate.estimator.learners import BayesianDRLearner
    fit = BayesianDRLearner(model, model, draws=40, resamples=20).fit(y=sample.y, t=sample.t, X=sample.x)
    return fit.effect(at.x), fit.effect_stderr(at.x)
"""
VARIANTS = {
    "CF compiled": {"like": "CF", "cf": {"library": "drcate"}},
    "BCF on BART": {"like": "BCF", "propensity_model": "bart"},
    "Spline": {"like": "DR-Linear", "basis": "spline", "plug_in": True, "variance": "bootstrap"},
    **{
        f"{function} {model}": {"function": f"own.py:{function}", "options": {"model": model}}
        for function in ("front_door", "by_module")
        for model in ("glm", "bart", "spike_slab")
    },
}
NAMES = [*TABLE, *VARIANTS]
CONFIG = {
    "study": "s",
    "sample_sizes": [120],
    "locations": 5,
    "settings": {"draws": 40, "resamples": 20, "cf": {"trees": 8}, "forest": {"trees": 5}, "dml": {"resamples": 2}},
    "methods": VARIANTS,
    "scenarios": {"s": {"p": 2, "propensity": "expit(x1)", "baseline": "x2", "effect": "x1", "methods": NAMES}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    (folder / "own.py").write_text(OWN)
    (folder / "my.yaml").write_text(json.dumps(CONFIG))
    return folder


@pytest.fixture(scope="module")
def cell(folder):
    return load_study([folder / "my.yaml"]).cells[0]


def modules_that_run(action):
    """Of the package's functions that are called. A compiled one counts with every kernel that it can call."""
    called = set()

    def record(frame, event, _):
        module = frame.f_globals.get("__name__", "")
        if event == "call" and module.startswith("drcate.") and frame.f_code.co_flags & 1:  # not a module's body
            called.add(module)
            if "dispatcher" in frame.f_code.co_freevars:
                called.update(kernel_modules(frame.f_locals["dispatcher"].py_func))

    sys.setprofile(record)
    try:
        action()
    finally:
        sys.setprofile(None)
    return called


def kernel_modules(function):
    yield function.__module__
    for name in function.__code__.co_names:
        used = function.__globals__.get(name)
        if inner := next(filter(None, (getattr(used, key, None) for key in ("py_func", "_defn", "_function"))), None):
            yield from kernel_modules(inner)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_every_module_that_runs_is_in_the_key(cell, name, tmp_path, monkeypatch):
    monkeypatch.setattr("drcate.study.running.replicates.guarded", lambda tasks: (task.run() for task in tasks))
    method = next(method for method, _ in cell.wanted if method.name == name)
    part = Part(0, 1, (cell.keys[name],))
    stan = tuple(cell.stan_key(fit) for fit in method.nuisance_fits() if fit.is_stan)

    def jobs():
        if stan:
            run_stan_job(tmp_path, cell, Part(0, 1, stan))
        run_fit_job(tmp_path, cell, part)

    ran = modules_that_run(jobs)
    assert read_part(next(tmp_path.glob("estimates/*/*/*.parquet")))["error"].to_pylist() == [None]
    in_key = closure(method.modules()) | set(CARRIERS)
    if method.settings.function:
        in_key |= package_modules(method.settings.function)
    outside = {module for module in ran - in_key if not module.startswith(DECIDE_NO_NUMBER)}
    assert len(ran & in_key) > 5
    assert outside <= {"drcate.study.grid.fingerprint"}  # which names the stored posteriors


PRINT_KEYS = """\
import json, pathlib
from drcate.study.running.loading import load_study
print(json.dumps(load_study([pathlib.Path("my.yaml")]).cells[0].keys))
"""
LIBRARY = {"DR-Auto", "DR-Flex", *(name for name in VARIANTS if "function" in VARIANTS[name])}
BAYESIAN = {name for name in NAMES if name.startswith(("DR", "BART", "BCF", "Spline"))} - LIBRARY
ON_STAN = {name for name in BAYESIAN if name.startswith(("DR-Linear", "DR-BART", "Spline")) or name == "BCF"}


@pytest.mark.parametrize(
    ("file", "old", "new", "refitted"),
    [
        ("src/drcate/study/fits/bayesian_methods.py", "fold, self.settings.draws", "fold, 99", BAYESIAN),
        ("src/drcate/nuisance/models.py", "at, draws, seed)", "at, draws, seed + 1)", BAYESIAN | LIBRARY),
        ("stan/binary_glm.stan", "cauchy", "normal", ON_STAN | LIBRARY),
        ("src/drcate/study/running/replicates.py", "astype(np.float32)", "astype(np.float16)", set(NAMES)),
        ("src/drcate/study/sources/formula.py", "np.subtract", "np.add", set(NAMES)),
        ("src/drcate/study/sources/formula.py", "Shorten it.", "Make it {len(text) - LONGEST} shorter.", set()),
        ("src/drcate/study/sources/formula.py", "Simplify it.", "Make it simpler.", set()),
        ("src/drcate/figures/style.py", "#0072B2", "#0072B3", set()),
    ],
)
@pytest.mark.slow
def test_an_edit_to_the_package_changes_the_keys_that_depend_on_it(cell, folder, tmp_path, file, old, new, refitted):
    shutil.copytree(PACKAGE, tmp_path / "src" / "drcate")
    shutil.copytree(BUNDLED / "stan", tmp_path / "stan")
    edit(tmp_path / file, old, new)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "src")}
    keys = json.loads(subprocess.check_output([sys.executable, "-c", PRINT_KEYS], cwd=folder, env=environment))
    assert {name for name in NAMES if keys[name] != cell.keys[name]} == refitted


def test_a_digest_is_the_same_on_every_python():
    source = Path(__file__).with_name("syntax_sample.txt").read_text(encoding="utf-8")
    assert digest(canonical(ast.parse(source))) == "6829ca7104"


def test_the_cache_of_a_modules_facts_follows_its_content_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(syntax, "_folder", lambda: tmp_path / "cache")
    file = tmp_path / "module.py"
    file.write_text("import a\nx = 1")
    first = syntax.facts_of(file)
    (cached,) = (tmp_path / "cache").iterdir()
    assert syntax.facts_of(file).digest == first.digest
    cached.write_text('{"imports": [')
    assert syntax.facts_of(file) == first
    file.write_text("import a\nx = 2")
    assert syntax.facts_of(file).digest != first.digest
