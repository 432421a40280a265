import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from drcate import estimate_from_draws
from drcate.checks.lack_of_fit import measure_lack_of_fit
from drcate.inference.draws import PseudoOutcomes

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")


def lack_of_fit(effect, seed, **settings):
    rng = np.random.default_rng(seed)
    v = np.column_stack([rng.normal(size=600), rng.lognormal(size=600), rng.integers(2, size=600)])
    e = expit(v[:, 0])
    t = rng.random(600) < e
    y = t * effect(*v.T) + rng.standard_t(5, 600)
    draws = {"propensity": e, "m0": np.zeros((2, 600)), "m1": 1 + 0.7 * effect(*v.T)}
    settings = {"basis": "linear", "resamples": 20} | settings
    return estimate_from_draws(y=y, t=t, V=v, **draws, **settings).summary().lack_of_fit


@pytest.mark.parametrize("weighting", ["none", "overlap"])
@pytest.mark.slow
def test_a_right_basis_is_rejected_no_more_often_than_the_level(weighting):
    p_values = [lack_of_fit(lambda a, b, c: a + c, seed, weighting=weighting).p_value for seed in range(100)]
    assert np.count_nonzero(np.less(p_values, 0.1)) <= stats.binom.isf(0.01, 100, 0.1)


@pytest.mark.parametrize("weighting", ["none", "overlap"])
@pytest.mark.parametrize(
    ("effect", "term"),
    [
        (lambda a, b, c: 2 * np.abs(a), "a curve in v1"),
        (lambda a, b, c: 3 * (b > 1), "a curve in v2"),
        (lambda a, b, c: 2 * a * c, "the product of v1 and v3"),
    ],
)
def test_the_missing_term_is_named(effect, term, weighting):
    found = lack_of_fit(effect, 0, weighting=weighting)
    assert (found.term, found.terms, found.rejects) == (term, 5, True)


def test_a_spline_mends_a_curve():
    assert not lack_of_fit(lambda a, b, c: a**2, 0, basis="spline", spline_df=4).rejects


def test_one_product_gives_the_robust_score_test_of_a_plain_regression():
    rng = np.random.default_rng(0)
    v, z, shifts = 1.0 * rng.integers(2, size=(200, 2)), rng.normal(size=200), rng.normal(0, 0.5, (30, 200))
    design = np.column_stack([np.ones(200), v])
    hat = design @ np.linalg.pinv(design)
    added, residual = (np.eye(200) - hat) @ v.prod(axis=1), z - hat @ z
    variance = np.sum((added * residual / (1 - np.diag(hat))) ** 2) + np.var(shifts @ added, ddof=1)
    found = measure_lack_of_fit(design, v, "ab", PseudoOutcomes(z), PseudoOutcomes(z + shifts))
    assert found.p_value == pytest.approx(stats.chi2.sf((added @ z) ** 2 / variance, 1), rel=1e-5)
    assert measure_lack_of_fit(design[:, :2], v[:, :1], "a", PseudoOutcomes(z), PseudoOutcomes(z + shifts)) is None
