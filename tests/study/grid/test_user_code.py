"""An edit to a user's code changes its digest, however the function reaches that code."""

import sys

import pytest
from project import edit

from drcate.study.grid.user_code import function_digest, package_modules
from drcate.study.sources.plugins import load_function

HELPER = "def number():\n    return 1\n"
CALLS = "def fit():\n    return number()\n"
REGISTRY = "KNOWN = []\ndef register(function):\n    KNOWN.append(function)\n"

# In each, `fit()` gives the 1 that the last file holds.
WAYS = {
    "a helper": {"mine.py": CALLS + HELPER},
    "a decorator's registry": {"mine.py": f"{REGISTRY}@register\n{HELPER}def fit():\n    return KNOWN[0]()\n"},
    "a subclass": {
        "mine.py": "class A: pass\nclass B(A):\n    def go(): return 1\ndef fit(): return A.__subclasses__()[0].go()"
    },
    "globals": {"mine.py": f"{HELPER}def fit():\n    return globals()['num' + 'ber']()\n"},
    "a docstring": {"mine.py": "def fit():\n    'return 1'\n    return int(fit.__doc__[-1])\n"},
    "a file beside it": {"mine.py": f"from helpers import number\n{CALLS}", "helpers.py": HELPER},
    "an import in the function": {
        "mine.py": "def fit():\n    import helpers\n    return helpers.number()\n",
        "helpers.py": HELPER,
    },
    "a relative import": {"mine.py": f"from .helpers import number\n{CALLS}", "helpers.py": HELPER},
    "a package beside it": {
        "mine.py": f"from tools import number\n{CALLS}",
        "tools/__init__.py": "from .inner.deep import number\n",
        "tools/inner/deep.py": "from .. import last\nnumber = last.number\n",
        "tools/last.py": HELPER,
    },
    "an import by name": {
        "mine.py": f"import importlib\nnumber = importlib.import_module('help' + 'ers').number\n{CALLS}",
        "helpers.py": HELPER,
    },
    "a folder put on the path": {
        "mine.py": f"import sys\nsys.path.insert(0, __file__[:-7] + 'lib')\nfrom far_away import number\n{CALLS}",
        "lib/far_away.py": HELPER,
    },
    "a helper that imports it back": {
        "helpers.py": "def call():\n    from . import mine\n    return mine.number()\n",
        "mine.py": f"from . import helpers\n{HELPER}def fit():\n    return helpers.call()\n",
    },
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return f"{folder}/mine.py:fit"


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_counts_however_it_is_reached(tmp_path, way):
    reference = write(tmp_path / "one", WAYS[way])
    assert load_function(reference)() == 1
    before = function_digest(reference)
    assert function_digest(write(tmp_path / "elsewhere", WAYS[way])) == before
    edit(tmp_path / "one" / list(WAYS[way])[-1], "return 1", "return 2")
    assert function_digest(reference) != before


def test_comments_other_functions_and_other_files_do_not_count(tmp_path):
    reference = write(tmp_path, WAYS["a file beside it"])
    before = function_digest(reference)
    edit(tmp_path / "mine.py", "def fit():", "def other():\n    import unused\n\ndef fit():  # ours\n    'Fits.'")
    write(tmp_path, {"unused.py": HELPER, "helpers.py": f"# A comment.\n{HELPER}"})
    assert function_digest(reference) == before


def test_two_folders_keep_their_own_helpers(tmp_path):
    files, path = WAYS["an import in the function"], list(sys.path)
    first = load_function(write(tmp_path / "a", files))
    second = load_function(write(tmp_path / "b", files | {"helpers.py": HELPER.replace("1", "2")}))
    assert [first(), second(), first()] == [1, 2, 1]
    assert "helpers" not in sys.modules and sys.path == path


def test_a_file_named_after_a_package_still_imports_that_package(tmp_path):
    (tmp_path / "colorsys.py").write_text("import colorsys\ndef fit():\n    return colorsys.ONE_THIRD\n")
    assert load_function(f"{tmp_path}/colorsys.py:fit")() == 1 / 3


@pytest.mark.parametrize(
    ("line", "counts"),
    [
        ("import drcate.core.sample", True),
        ("from drcate import BayesianDRLearner", True),
        ("from drcate.nuisance.models import Glm", True),
        ("from drcate.core.sample import Points", False),
    ],
)
def test_stan_counts_wherever_a_model_could_be_fitted(tmp_path, line, counts):
    assert ("drcate.nuisance.stan" in package_modules(write(tmp_path, {"mine.py": f"{line}\n{CALLS}"}))) == counts
