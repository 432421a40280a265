import numpy as np
import pandas as pd
import pyreadstat
import pytest

from drcate.core.paths import BUNDLED
from drcate.study.config.schema import Nhanes
from drcate.study.nhanes.recipe import recipe_of
from drcate.study.nhanes.samples import build_sample, locate_files
from drcate.study.running.loading import load_study

REAL_FILES = BUNDLED.parent / "shared" / "nhanes"


def test_each_exclusion_is_counted_and_the_treatment_rule_applies(tmp_path):
    gap = np.nan
    files = {
        "a.xpt": {
            "SEQN": range(1, 9),
            "AGE": [10, *[30] * 7],
            "SCHOOL": [1, 9, *[1] * 6],
            "ILL": [1, 1, 1, 1, 1, gap, 2, 1],
        },
        "b.xpt": {
            "SEQN": range(8, 1, -1),
            "Y": [3, 2, 1, 0, gap, 1, 1],
            "A": [9, 9, 0, 1, 1, gap, 1],
            "B": [9, 0, 0, 1, 1, 1, 1],
        },
    }
    for name, columns in files.items():
        pyreadstat.write_xport(pd.DataFrame(columns), str(tmp_path / name), file_format_version=5)
    analysis = {
        "title": "",
        "outcome": "log(Y)",
        "exposures": ["A", "B"],
        "treated_from": 2,
        "modifiers": "v",
        "methods": "DR",
    }
    nhanes = Nhanes(
        **{
            "url": "",
            "files": {},
            "eligible": "AGE >= 20",
            "missing_codes": {"SCHOOL": [9]},
            "missing_is_zero": ["ILL"],
        },
        variables={"v": {"ill": "ILL == 1", "school": "SCHOOL <= 2"}},
        analyses={"only": analysis},
    )
    sample = build_sample(recipe_of(nhanes, "only"), [tmp_path / name for name in files])
    assert list(sample.exclusions["rows"]) == [8, 7, 5, 4, 3, 1]
    assert (list(sample.t), list(sample.V["ill"])) == ([0, 0, 1], [0, 0, 1])
    assert (sample.y.mean(), sample.y.std()) == pytest.approx((0, 1))


@pytest.mark.skipif(not REAL_FILES.is_dir(), reason="needs the real NHANES files")
@pytest.mark.parametrize(("name", "sizes"), [("vitamin_b", (1346, 671, 33, 33)), ("dialkyl", (258, 125, 73, 20))])
@pytest.mark.slow
def test_the_real_samples(name, sizes):
    nhanes = load_study([BUNDLED / "config" / "config.yaml"]).config.nhanes
    sample = build_sample(recipe_of(nhanes, name), locate_files(nhanes.files, nhanes.url, str(REAL_FILES)))
    assert (len(sample.y), sample.t.sum(), sample.X.shape[1], sample.V.shape[1]) == sizes
