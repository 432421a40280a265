import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.study.scoring import measures
from drcate.study.scoring.measures import difference, ratio, rmse, score
from drcate.study.scoring.monte_carlo import average

MEASURES = {
    "rmse": rmse,
    "se_ratio": measures.se_ratio,
    "coverage": lambda scores: average(scores["covered"]),
    "abs_bias": measures.abs_bias,
    "pehe": measures.pehe,
    "pooled_se_ratio": lambda scores: measures.pooled_se_ratio(scores, 5),
}


def simulate(seed, replicates=12, points=5, shared=1.0, by_location=0.0):
    """Errors that are correlated within a replicate, and whose bias and spread may differ between the locations."""
    rng = np.random.default_rng(seed)
    bias, spread = 0.3 + by_location * rng.normal(size=points), 0.5 + by_location * rng.random(points)
    error = bias + shared * rng.normal(size=(replicates, 1)) + spread * rng.normal(size=(replicates, points))
    return error, rng.uniform(0.5, 1.5, error.shape)


def by_definition(error, stderr):
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "se_ratio": np.mean(stderr.mean(axis=0) / error.std(axis=0, ddof=1)),
        "coverage": np.mean(np.abs(error) <= 1.959964 * stderr),
        "abs_bias": np.abs(error.mean(axis=0)).mean(),
        "pehe": np.sqrt(np.mean(error**2, axis=1)).mean(),
        "pooled_se_ratio": stderr.mean() / error.std(ddof=1),
    }


@given(seed=st.integers(0, 1000), pooled=st.booleans())
def test_measures_and_their_jackknife_equal_the_definitions(seed, pooled):
    error, stderr = simulate(seed)
    scores = score(error + 2, stderr, np.full_like(error, 2), pooled)
    without = [by_definition(np.delete(error, k, 0), np.delete(stderr, k, 0)) for k in range(12)]
    for name, value in by_definition(error, stderr).items():
        if not (pooled and name in ("se_ratio", "abs_bias")):
            found = MEASURES[name](scores).at_fixed_locations()
            assert found.value == pytest.approx(value)
            assert found.mcse == pytest.approx(np.sqrt(11 * np.var([each[name] for each in without])), rel=0.01)


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize(
    ("shared", "by_location"),
    [(1, 0), (0, 0), (0, 1), (1, 0.5)],
    ids=["replicates alone", "neither, so that nothing may count twice", "locations alone", "both"],
)
def test_the_monte_carlo_se_is_the_spread_over_repeated_studies(name, shared, by_location):
    studies = [MEASURES[name](score(*simulate(seed, 100, 40, shared, by_location), 0, False)) for seed in range(300)]
    values, errors = np.transpose([(study.value, study.mcse) for study in studies])
    assert errors.mean() == pytest.approx(values.std(), rel=0.17)


def test_pairing_takes_out_the_luck_that_two_methods_share():
    error, stderr = simulate(0, 100, by_location=1)
    first, second = (rmse(score(factor * error, stderr, 0, False)) for factor in (1, 2))
    assert (ratio(first, second).value, ratio(first, second).mcse) == pytest.approx((0.5, 0), abs=1e-6)
    assert (difference(second, first).value, difference(second, first).mcse) == pytest.approx((first.value, first.mcse))


def test_a_comparison_of_mirror_images_covers_a_difference_of_0():
    def z(seed):
        rng = np.random.default_rng(seed)
        errors = rng.normal(size=(2, 1, 100)) + 0.1 * rng.normal(size=(2, 30, 100))
        found = difference(*(rmse(score(error, np.ones_like(error), 0, False)) for error in errors))
        return found.value / found.mcse

    assert np.mean(np.abs(list(map(z, range(400)))) < 1.96) == pytest.approx(0.95, abs=0.03)
