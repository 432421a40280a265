import functools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from people import people

import drcate
from drcate import BayesianDRLearner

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
FITS = {name: functools.cache(fit) for name, fit in FITS.items()}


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


def test_numpy_and_json_alone_read_the_file(tmp_path):
    fit = FITS["linear"]()
    fit.save(tmp_path / "fit.drcate")
    with np.load(tmp_path / "fit.drcate", allow_pickle=False) as file:
        manifest = json.loads(file["fit.json"], parse_constant=lambda name: pytest.fail(f"{name} is no JSON"))
        assert file["scores/mean"].shape == (1, 300)
        assert file["scores/mean"].mean() == pytest.approx(manifest["summary"]["ate"]) == fit.ate()
    assert (manifest["format_version"], manifest["conditional"]["df"]) == (3, "Infinity")


def test_a_pickle_keeps_a_model_of_ones_own():
    fit = FITS["own model"]()
    copy = pickle.loads(pickle.dumps(fit))
    assert answers(copy) == answers(fit) and type(copy.outcome_model_) is OwnModel
