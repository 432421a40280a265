import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from people import people

import drcate
from drcate import BayesianDRLearner, DrcateError

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
TABLE = people().set_axis(pd.MultiIndex.from_product([list("abc"), range(100)]))
X = TABLE[["age", "region"]].assign(
    seen=pd.to_datetime(TABLE["income"].round(), unit="h"), band=pd.cut(TABLE["income"], 3), rich=TABLE["income"] > 9000
)
X = X.convert_dtypes().mask(np.outer(np.arange(300) % 9 == 0, [1, 1, 1, 0, 0]) > 0)
DATA = {"y": TABLE["score"], "t": TABLE["arm"], "X": X}


class OwnModel(drcate.Glm):
    pass


FITS = {
    "linear": lambda: BayesianDRLearner(drcate.Glm(), draws=100, missing="keep", sample_split=True).fit(**DATA),
    "flexible": lambda: BayesianDRLearner(basis="flexible", draws=100, missing="keep").fit(**DATA),
    "design": lambda: BayesianDRLearner(basis="flexible", draws=100, missing="keep", weighting="overlap").fit(
        **DATA, weights=TABLE["age"], clusters=np.arange(300) // 5
    ),
    "own model": lambda: BayesianDRLearner(OwnModel(), basis="spline", draws=100, missing="keep").fit(**DATA),
}


def answers(fit):
    tables = fit.group_effects("band", target="treated"), fit.group_effects(X["region"]), fit.effect_by_modifier("seen")
    return [
        str(fit.summary()),
        *(table.to_csv() for table in tables),
        *map(list, fit.effect_interval(X[:20], simultaneous=True)),
    ]


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_gives_the_same_answers(name, tmp_path, monkeypatch):
    fit = FITS[name]()
    fit.save(tmp_path / "fit.drcate")
    monkeypatch.setattr(pickle, "loads", None)
    loaded = drcate.load(tmp_path / "fit.drcate")
    assert answers(loaded) == answers(fit)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.drcate"]
    if name == "linear":
        assert loaded.get_params() == fit.get_params() and str(loaded.sensitivity()) == str(fit.sensitivity())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.drcate"
    FITS["flexible"]().save(path)
    return path


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        new.writestr("fit.json", change(old.read("fit.json").decode()))
        new.writestr("arrays.bin", old.read("arrays.bin"))
    return target


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: json.dumps(json.loads(text) | {"format_version": 2}), "format 2.*Upgrade"),
        (lambda text: text.replace('["Summary"', '["subprocess.Popen"'), "damaged.*Popen"),
        (lambda text: text.replace('"<f8"', '"|O"', 1), "damaged.*no numbers"),
        (lambda text: text.replace('"<i4"', '">i4"'), "damaged.*trees are not sound"),
        (lambda text: text.replace('"shift"', '"other"').replace('"order"', '"else"'), "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_refused(saved, tmp_path, change, message):
    with pytest.raises(DrcateError, match=message):
        drcate.load(rewritten(saved, tmp_path / "other.drcate", change))


def test_a_damaged_file_is_refused(saved, tmp_path):
    whole, path = saved.read_bytes(), tmp_path / "other.drcate"
    flips = (whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :] for k in range(100, len(whole) - 300, len(whole) // 20))
    for content in (b"", whole[: len(whole) // 2], pickle.dumps([1]), *flips):
        path.write_bytes(content)
        with pytest.raises(DrcateError, match="is damaged"):
            drcate.load(path)
    with pytest.raises(DrcateError, match="No such file"):
        drcate.load(tmp_path / "absent")
