"""Our compiled learners against scikit-learn's."""

import numpy as np
import peers
import pytest
from sklearn.linear_model import Lasso as PeerLasso
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from drcate.competitors.learners import forest, lasso, linear, refit
from drcate.competitors.settings import Forest, Lasso


@pytest.mark.parametrize("decimals", [1, 6])
def test_a_tree_is_the_cart_tree_of_its_resample(decimals):
    sample = peers.linear_scenario(300)
    x = sample.x.round(decimals)
    ours = forest.RandomForest(trees=1, features=10, node_size=20).fit(x, sample.y)
    rows = np.repeat(np.arange(300), ours.copies_[0])
    peer = DecisionTreeRegressor(min_samples_split=21, random_state=0).fit(x[rows], sample.y[rows])
    np.testing.assert_allclose(ours.predict(x[rows]), peer.predict(x[rows]))


@pytest.mark.slow
def test_forests_are_as_near_to_scikit_learns_as_those_are_to_each_other():
    train, new = peers.linear_scenario(300), peers.linear_scenario(300, seed=1)
    predictions = []
    for library, seed in [("drcate", 0), ("scikit-learn", 0), ("scikit-learn", 1)]:
        regressor, classifier = forest.learners(Forest(library=library), seed)
        chances = classifier.fit(train.x, train.t).predict_proba(new.x)[:, 1]
        predictions.append([regressor.fit(train.x, train.y).predict(new.x), chances])
    for ours, peer, reseeded in zip(*predictions, strict=True):
        assert np.linalg.norm(ours - peer) < 1.2 * np.linalg.norm(reseeded - peer)


def test_out_of_bag_predictions_have_not_seen_their_rows():
    sample, noise = peers.linear_scenario(500), np.random.default_rng(1).normal(size=500)
    fitted = forest.RandomForest().fit(sample.x, noise)
    assert (
        np.corrcoef(fitted.out_of_bag(sample.x), noise)[0, 1]
        < 0.15
        < np.corrcoef(fitted.predict(sample.x), noise)[0, 1]
    )


def test_lasso_coefficients_are_scikit_learns_at_the_chosen_penalty():
    sample = peers.linear_scenario(300, p=400)
    x = (sample.x - sample.x.mean(axis=0)) / sample.x.std(axis=0)
    linear, logistic = (lasso.CrossValidatedLasso(Lasso(), binary, 0) for binary in (False, True))
    linear.fit(x, sample.y)
    logistic.fit(x, sample.t)
    peers_of = {
        linear: PeerLasso(linear.penalty_ * sample.y.std(), tol=1e-8).fit(x, sample.y),
        logistic: LogisticRegression(C=1 / (300 * logistic.penalty_), l1_ratio=1, solver="saga", tol=1e-6).fit(
            x, sample.t
        ),
    }
    for ours, peer in peers_of.items():
        assert np.count_nonzero(ours.coef_) >= 3
        np.testing.assert_allclose(
            [ours.intercept_, *ours.coef_], [*np.ravel(peer.intercept_), *np.ravel(peer.coef_)], atol=2e-3
        )


def test_the_search_finds_the_penalty_of_the_whole_path_and_predicts_as_lasso_cv():
    train, new = peers.linear_scenario(150, p=200), peers.linear_scenario(500, p=200, seed=1)
    ours, whole, peer = (
        lasso.learners(options, 0)[0].fit(train.x, train.y)
        for options in (Lasso(), Lasso(patience=100), Lasso(library="scikit-learn", penalties=40))
    )
    assert ours.penalty_ == whole.penalty_
    assert np.std(ours.predict(new.x) - new.y) == pytest.approx(np.std(peer.predict(new.x) - new.y), rel=0.03)


def resample_of(sample, seed):
    rows = np.random.default_rng(seed).integers(len(sample), size=len(sample))
    return rows, sample[rows]


@pytest.mark.parametrize("features", [1, 3, 4, 10])
def test_a_forest_refitted_to_distinct_rows_is_that_of_the_whole_resample(features):
    sample = peers.linear_scenario(200)
    rows, whole = resample_of(sample, features)
    short = refit(forest.RandomForest(20, features), sample.x, sample.y, rows, together=False)
    long = forest.RandomForest(20, features).fit(whole.x, whole.y)
    np.testing.assert_allclose(short.predict(sample.x), long.predict(sample.x))


@pytest.mark.parametrize("binary", [False, True])
def test_a_lasso_refitted_to_distinct_rows_is_that_of_the_whole_resample(binary):
    sample = peers.linear_scenario(300, p=400)
    rows, whole = resample_of(sample, 0)
    response = sample.t if binary else sample.y
    long = lasso.CrossValidatedLasso(Lasso(), binary, 0).fit(whole.x, response[rows])
    exact, strided = (
        refit(lasso.CrossValidatedLasso(Lasso(refit_stride=stride), binary, 0), sample.x, response, rows, False)
        for stride in (1, 3)
    )
    assert exact.penalty_ == pytest.approx(long.penalty_)
    np.testing.assert_allclose(exact.coef_, long.coef_, atol=1e-3)
    assert strided.penalty_ == pytest.approx(long.penalty_, rel=0.1)
    assert np.corrcoef(strided.predict(sample.x), long.predict(sample.x))[0, 1] > 0.995


@pytest.mark.parametrize("rows", [8, 100])
def test_least_squares_is_scikit_learns_even_with_too_few_rows(rows):
    train, new = peers.linear_scenario(100)[:rows], peers.linear_scenario(50, seed=1)
    ours, peer = (model.fit(train.x, train.y).predict(new.x) for model in (linear.LeastSquares(), LinearRegression()))
    np.testing.assert_allclose(ours, peer)


@pytest.mark.parametrize("library", ["drcate", "scikit-learn"])
def test_only_a_refit_has_the_smaller_forest(library):
    sample, rows = peers.linear_scenario(100), np.arange(100) // 2 * 2
    both, large, small = (
        forest.learners(Forest(library=library, **counts), seed=0)[0]
        for counts in ({"trees": 20, "refit_trees": 3}, {"trees": 20}, {"trees": 3})
    )
    first, expected = (model.fit(sample.x, sample.y).predict(sample.x) for model in (both, large))
    np.testing.assert_array_equal(first, expected)
    again, expected = (refit(model, sample.x, sample.y, rows, False).predict(sample.x) for model in (both, small))
    np.testing.assert_array_equal(again, expected)
