"""The DML of config/sensitivity.yaml is DoubleML's, with one setting changed at a time."""

import numpy as np
import pandas as pd
import pytest
from doubleml import DoubleMLData, DoubleMLIRM
from sklearn.linear_model import LinearRegression, LogisticRegression

from drcate.core.paths import BUNDLED
from drcate.core.sample import Sample
from drcate.study.running.loading import load_study
from drcate.study.sources.plugins import load_function

FILE = BUNDLED / "config" / "dml_variants.py"


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 6))
    t = (x[:, 0] + 2 * rng.normal(size=200) > 0).astype(float)
    return Sample(x, x[:, :2], t, 2 * x[:, 0] + t * x[:, 1] + rng.normal(size=200))


@pytest.mark.parametrize(("robust", "errors"), [(True, "HC0"), (False, "nonrobust")])
def test_without_cross_fitting_it_is_doublemls(sample, robust, errors):
    effect, stderr = load_function(f"{FILE}:dml")(sample, sample, np.random.default_rng(0), "linear", False, robust)
    data, rows = DoubleMLData.from_arrays(sample.x, sample.y, sample.t), np.arange(len(sample))
    learners = LinearRegression(), LogisticRegression(C=np.inf, solver="newton-cholesky")
    peer = DoubleMLIRM(data, *learners, draw_sample_splitting=False).set_sample_splitting((rows, rows)).fit()
    design = pd.DataFrame(np.column_stack([np.ones(len(sample)), sample.v]))
    expected = peer.cate(design, cov_type=errors).blp_model[0].get_prediction()
    assert effect == pytest.approx(expected.predicted_mean)
    assert stderr == pytest.approx(expected.se_mean)


def test_with_good_overlap_the_bootstrap_agrees_with_the_sandwich(sample):
    dml = load_function(f"{FILE}:dml")
    (effect, sandwich), (same_effect, bootstrap) = (
        dml(sample, sample, np.random.default_rng(0), "linear", cross_fit=False, resamples=count) for count in (0, 100)
    )
    assert np.array_equal(same_effect, effect)
    assert not np.allclose(bootstrap, sandwich)
    assert bootstrap == pytest.approx(sandwich, rel=0.25)


def test_the_post_lasso_is_least_squares_on_what_the_lasso_keeps(sample):
    model = load_function(f"{FILE}:PostLasso")(False, 0).fit(sample.x, sample.y)
    assert model.kept_[:2].all() and not model.kept_.all()
    kept = np.column_stack([np.ones(len(sample)), sample.x[:, model.kept_]])
    assert model.predict(sample.x) == pytest.approx(kept @ np.linalg.lstsq(kept, sample.y)[0])


def test_the_sensitivity_study_draws_the_papers_data():
    studies = [load_study([FILE.with_name(name)]) for name in ("sensitivity.yaml", "config.yaml")]
    ours, papers = (study.cell("nonlinear", 200).trial(3)[0].sample for study in studies)
    assert np.array_equal(ours.y, papers.y)
