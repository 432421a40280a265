from hypothesis import given
from hypothesis import strategies as st
from stopping import stopped_studies

from drcate.study.scoring.stopping import looks


@given(st.integers(1, 100_000), st.integers(1, 100_000))
def test_a_higher_cap_keeps_the_earlier_looks(cap, more):
    *early, last = looks(cap)
    assert last == cap and early == [count for count in looks(cap + more) if count < cap]


def test_stopping_hardly_biases_coverage_though_a_naive_rule_does():
    def naive(measures, replicates, precision):
        return measures["coverage"].mcse <= precision["coverage"]

    ours, naives = (stopped_studies(0.95, 0.01, 1000, **rule)[0].mean() - 0.95 for rule in ({}, {"stop": naive}))
    assert abs(ours) < 0.003 < naives
