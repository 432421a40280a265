import functools

import numpy as np
import peers
import pytest
from econml.grf import CausalForest
from sklearn.dummy import DummyClassifier
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsRegressor

from drcate.competitors.dml import bootstrap_dml, cross_fitted_scores, fit_dml
from drcate.competitors.econml_forest import LeanForest
from drcate.competitors.learners import forest, lasso, linear
from drcate.competitors.settings import Forest, Lasso
from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.inference.stages.basis import Basis

SAMPLE = peers.linear_scenario(1000)
DESIGN = Basis(SAMPLE.v)(SAMPLE.v)
LEARNERS = functools.partial(linear.learners, None)


def test_dml_is_cross_fitted_aipw_with_a_sandwich():
    x, t, y, z = SAMPLE.x, SAMPLE.t, SAMPLE.y, np.empty(1000)
    regressor, classifier = LEARNERS(0)
    for train, test in StratifiedKFold(2, shuffle=True, random_state=derive_seed(0, "folds") % 2**32).split(x, t):
        e = classifier.fit(x[train], t[train]).predict_proba(x[test])[:, 1].clip(0.1, 0.9)
        m0, m1 = (
            regressor.fit(x[train[t[train] == arm]], y[train[t[train] == arm]]).predict(x[test]) for arm in (0, 1)
        )
        z[test] = m1 - m0 + t[test] * (y[test] - m1) / e - (1 - t[test]) * (y[test] - m0) / (1 - e)
    solver = np.linalg.pinv(DESIGN)
    cate, ate = fit_dml(SAMPLE, DESIGN, LEARNERS, folds=2, clip=0.1, seed=0)
    np.testing.assert_allclose(cate.coefficients, solver @ z)
    np.testing.assert_allclose(cate.covariance, solver * (z - DESIGN @ solver @ z) ** 2 @ solver.T, atol=1e-12)
    assert ate.coefficients[0] == pytest.approx(z.mean())


@pytest.mark.parametrize(("module", "options"), [(linear, None), (forest, Forest(trees=50)), (lasso, Lasso())])
def test_a_bootstrap_refit_is_doublemls_fit(module, options):
    learners = functools.partial(module.learners, options)
    cate, ate = fit_dml(SAMPLE, DESIGN, learners, 3, 0.2, 7)
    scores = cross_fitted_scores(SAMPLE, learners, 3, 0.2, 7)
    np.testing.assert_allclose(np.linalg.lstsq(DESIGN, scores)[0], cate.coefficients)
    assert scores.mean() == pytest.approx(ate.coefficients[0])


def test_the_bootstrap_keeps_the_estimate_and_agrees_with_the_sandwich_where_theory_says_so():
    plain, _ = fit_dml(SAMPLE, DESIGN, LEARNERS, 2, 0.01, 0)
    boot, _ = bootstrap_dml(SAMPLE, DESIGN, LEARNERS, 2, 0.01, 30, 0)
    np.testing.assert_array_equal(boot.coefficients, plain.coefficients)
    assert not np.allclose(boot.covariance, plain.covariance)
    assert boot.stderr(DESIGN).mean() == pytest.approx(plain.stderr(DESIGN).mean(), rel=0.25)


def test_the_lean_forest_is_econmls_bit_for_bit():
    lean, stock = (
        kind(40, criterion="het", n_jobs=1, random_state=1).fit(SAMPLE.v, SAMPLE.t, SAMPLE.y).predict_and_var(SAMPLE.v)
        for kind in (LeanForest, CausalForest)
    )
    for ours, theirs in zip(lean, stock, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_copies_of_a_row_can_be_kept_from_predicting_each_other():
    rng = np.random.default_rng(0)
    x, y, originals = rng.normal(size=(100, 200)), rng.normal(size=100), np.arange(300) % 100
    fits = [lasso.CrossValidatedLasso(Lasso(), False, 0).refit(x, y, originals, together) for together in (False, True)]
    assert np.count_nonzero(fits[0].coef_) > 60 > 20 > np.count_nonzero(fits[1].coef_)

    def nearest(seed):
        return KNeighborsRegressor(1), DummyClassifier()

    sample = Sample(x, x, np.arange(100.0) % 2, y)
    apart, together = (cross_fitted_scores(sample, nearest, 2, 0.01, 0, originals, whole) for whole in (False, True))
    assert apart.var() < 0.6 * together.var()
