import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from stopping import stopped_studies

from drcate.study.scoring.monte_carlo import jackknife
from drcate.study.scoring.stopping import is_precise, looks


@given(st.integers(1, 100_000), st.integers(1, 100_000))
def test_a_higher_cap_keeps_the_earlier_looks(cap, more):
    *early, last = looks(cap)
    assert last == cap and early == [count for count in looks(cap + more) if count < cap]


def test_stopping_hardly_biases_coverage_though_a_naive_rule_does():
    def naive(measures, replicates, precision):
        return measures["coverage"].mcse <= precision["coverage"]

    ours, naives = (stopped_studies(0.95, 0.01, 1000, **rule)[0].mean() - 0.95 for rule in ({}, {"stop": naive}))
    assert abs(ours) < 0.003 < naives


def test_stopping_hardly_biases_an_rmse_of_heavy_tailed_errors():
    def stopped(squares):
        found = ((jackknife(np.sqrt, squares[:count]), count) for count in looks(len(squares)))
        precise = (rmse.value for rmse, count in found if is_precise({"ate_rmse": rmse}, count, {"ate_rmse": 0.1}))
        return next(precise, np.sqrt(squares.mean()))

    assert np.mean(list(map(stopped, np.random.default_rng(0).standard_t(3, (300, 2000)) ** 2 / 3))) > 0.95
