import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.study.scoring.measures import compare, measure, score


def simulate(seed, replicates=12, points=5):
    """Errors that are correlated within a replicate."""
    rng = np.random.default_rng(seed)
    error = 0.3 + rng.normal(size=(replicates, 1)) + 0.5 * rng.normal(size=(replicates, points))
    return error, rng.uniform(0.5, 1.5, error.shape)


def by_definition(error, stderr, pooled):
    columns = [(error.ravel(), stderr.ravel())] if pooled else list(zip(error.T, stderr.T, strict=True))
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "se_ratio": np.mean([se.mean() / e.std(ddof=1) for e, se in columns]),
        "coverage": np.mean(np.abs(error) <= 1.959964 * stderr),
        "abs_bias": np.mean([abs(e.mean()) for e, _ in columns]),
    }


@given(seed=st.integers(0, 1000), pooled=st.booleans())
def test_measures_and_their_jackknife_equal_the_definitions(seed, pooled):
    error, stderr = simulate(seed)
    found = measure(score(error + 2, stderr, np.full_like(error, 2), pooled), 5 if pooled else 1)
    without = [by_definition(np.delete(error, k, 0), np.delete(stderr, k, 0), pooled) for k in range(12)]
    for name, value in by_definition(error, stderr, pooled).items():
        assert found[name].value == pytest.approx(value)
        assert found[name].mcse == pytest.approx(np.sqrt(11 * np.var([each[name] for each in without])), rel=0.01)


@pytest.mark.parametrize("name", ["rmse", "se_ratio", "coverage", "abs_bias"])
def test_the_monte_carlo_se_is_the_spread_over_repeated_studies(name):
    studies = [measure(score(*simulate(seed, 200), 0, False), 1)[name] for seed in range(300)]
    values, errors = np.transpose(studies)
    assert errors.mean() == pytest.approx(values.std(), rel=0.17)


def test_pairing_takes_out_the_luck_that_two_methods_share():
    error, stderr = simulate(0, 100)
    first, second = (score(factor * error, stderr, 0, False) for factor in (1, 2))
    assert compare(first, second)["rmse_ratio"] == pytest.approx((0.5, 0))
    assert compare(second, first)["rmse_difference"] == pytest.approx(measure(first, 1)["rmse"])
