"""What a fit leaves undone when no count is stated must not show in its answers."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import drcate
from drcate.checks import lack_of_fit
from drcate.core.orthogonal import orthonormal_and_triangle, triangle_of
from drcate.core.sampling import SamplingDesign
from drcate.inference import shortcuts
from drcate.inference.draws import PseudoOutcomes
from drcate.inference.stages.least_squares import SecondStage
from drcate.inference.tally import LEAST_KEPT, DrawsToKeep, thinned

ROWS = 6000


def stage_of(regressors, scores, design):
    stage, mean = SecondStage(regressors, design), PseudoOutcomes(scores, None).under(design)
    stage.add(mean.map(lambda values: values[..., None, :]))
    return stage, mean


def regression(rng):
    regressors = np.column_stack([np.ones(ROWS), rng.uniform(-1, 1, (ROWS, 2)) + 3])
    return regressors, regressors[:, 1] + (regressors[:, 2] - 1) * rng.normal(size=(2, ROWS))


@pytest.mark.parametrize("is_clustered", [False, True])
def test_the_limit_is_the_sandwich_of_statsmodels(is_clustered):
    rng = np.random.default_rng(0)
    (regressors, scores), weights, clusters = regression(rng), rng.uniform(0.5, 2, ROWS), np.arange(ROWS) // 3
    stage, mean = stage_of(regressors, scores, SamplingDesign(weights, clusters if is_clustered else None))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": clusters, "use_correction": False}}
    expected = sm.WLS(scores[1], regressors, weights).fit(**options if is_clustered else {"cov_type": "HC0"})
    assert stage.bootstrap_limit(mean)[3:, 3:] == pytest.approx(expected.cov_params(), rel=1e-3)


def test_resamples_of_two_columns_in_strata_approach_the_limit():
    rng = np.random.default_rng(1)
    regressors, scores = regression(rng)
    scores[1] += scores[0] + 9 * (np.arange(ROWS) // 1000)
    stage, mean = stage_of(regressors, scores, SamplingDesign(None, np.arange(ROWS) // 2, np.arange(ROWS) // 1000))
    limit, resampled = stage.bootstrap_limit(mean), stage.finish(mean, 3000, rng).bootstrap_covariance
    assert np.abs((resampled - limit) / np.sqrt(np.outer(np.diag(limit), np.diag(limit)))).max() < 0.09


@pytest.mark.parametrize("fault", ["few rows", "few clusters", "a rare category", "a heavy weight"])
def test_the_limit_is_not_taken_where_something_counts_for_much(fault):
    regressors, scores = regression(np.random.default_rng(2))
    design, rows = SamplingDesign(), np.arange(ROWS)
    if fault == "few rows":
        regressors, scores = regressors[:4000], scores[:, :4000]
    elif fault == "a rare category":
        regressors[:, 2] = rows < 40
    else:
        design = (
            SamplingDesign(clusters=rows % 50) if fault == "few clusters" else SamplingDesign(1 + 200.0 * (rows == 0))
        )
    stage, mean = stage_of(regressors, scores, design)
    assert stage.bootstrap_limit(mean) is None


def test_many_terms_get_the_jackknife_of_statsmodels_which_is_near_the_bootstrap():
    rng, level = np.random.default_rng(6), np.repeat(np.arange(70), np.arange(70) + 8)
    regressors = np.column_stack([np.ones(len(level)), level[:, None] == np.arange(1, 70), rng.normal(size=len(level))])
    scores, weights = rng.normal(size=len(level)) * (1 + level % 3), rng.uniform(0.5, 2, len(level))
    stage, mean = stage_of(regressors, scores[None], SamplingDesign(weights))
    limit, resampled = stage.bootstrap_limit(mean), stage.finish(mean, 1000, rng).bootstrap_covariance
    assert limit == pytest.approx(sm.WLS(scores, regressors, weights).fit(cov_type="HC3").cov_params(), rel=1e-6)
    ratios = np.sqrt(np.diag(limit) / np.diag(resampled))
    assert ratios.min() > 0.93 and ratios.max() < 1.3  # the largest are those of levels with 8 rows
    assert stage_of(regressors, scores[None], SamplingDesign(clusters=level))[0].bootstrap_limit(mean) is None


def test_precision_allows_for_the_draws_share_and_their_autocorrelation():
    draws = np.random.default_rng(3).normal(size=(256, 30))
    needed = 1 / (256 * shortcuts.MONTE_CARLO_SHARE**2) - 1  # sampling variance, for independent draws
    assert shortcuts.is_precise(draws, np.full(30, 2 * needed))
    assert not shortcuts.is_precise(draws, np.append(np.full(29, 2 * needed), needed / 2))
    assert not shortcuts.is_precise(draws[:32].repeat(8, axis=0), np.full(30, 2 * needed))


@pytest.mark.parametrize("rows", [100, 300_000, 10**7])
def test_enough_draws_are_kept_wherever_the_drawing_stops(rows):
    first = shortcuts.LOOKS[0]
    for numbers in DrawsToKeep.of(thinned(1000, rows, first), rows, may_stop_at=first):
        assert list(numbers) == sorted(set(numbers)) and len(numbers) <= 250
        assert sum(number < first for number in numbers) >= LEAST_KEPT
        assert max(numbers) > 500


def survey(rows, strength=0.5):
    rng = np.random.default_rng(4)
    x = rng.uniform(-2, 2, size=(rows, 3))
    t = rng.random(rows) < expit(strength * x[:, 0])
    return {"y": 5 + x[:, 0] + t * (1 + x[:, 1]) + rng.normal(size=rows), "t": t, "X": x}


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_a_fit_with_the_default_counts_answers_as_one_with_many_draws_and_resamples(tmp_path):
    data = survey(ROWS) | {"weights": 1 + np.arange(ROWS) % 3}
    quick, full = (
        drcate.BayesianDRLearner("glm", "glm", basis="linear", **counts).fit(**data)
        for counts in ({}, {"draws": 700, "resamples": 1500})
    )
    assert quick.summary().draws <= 256 and full.summary().draws == 700
    quick.save(tmp_path / "fit")
    questions = [
        lambda fit: fit.coefficients().rename(columns={"estimate": "effect"}),
        lambda fit: fit.group_effects(data["X"][:, 1] > 0, target="treated", scale="ratio"),
    ]
    for ask in questions:
        found, expected = ask(quick), ask(full)
        assert (np.abs(found["effect"] - expected["effect"]) < 0.1 * expected["stderr"]).all()
        assert found["stderr"].to_numpy() == pytest.approx(expected["stderr"], rel=0.06)
        assert ask(drcate.load(tmp_path / "fit")).equals(found)


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_a_small_sample_with_poor_overlap_draws_for_longer():
    learners = (drcate.BayesianDRLearner("glm", "glm", basis="linear") for _ in range(2))
    easy, hard = next(learners).fit(**survey(1500)), next(learners).fit(**survey(80, 2))
    assert easy.summary().draws < hard.summary().draws <= 1000


@pytest.mark.parametrize("shape", ["a curve in 3", "the product of 1 and 6"])
def test_the_shortlist_finds_what_testing_every_term_does(shape, monkeypatch):
    rng = np.random.default_rng(5)
    v = rng.normal(size=(ROWS, 8))
    scores = v[:, 0] + 0.06 * (v[:, 3] ** 2 if "curve" in shape else v[:, 1] * v[:, 6]) + rng.normal(size=ROWS)
    arguments = (
        sm.add_constant(v),
        v,
        list("01234567"),
        PseudoOutcomes(scores, None),
        PseudoOutcomes(scores[None], None),
    )
    screened = lack_of_fit.measure_lack_of_fit(*arguments)
    monkeypatch.setattr(lack_of_fit, "SCREENED_ROWS", np.inf)
    assert (screened.term, screened.terms) == (shape, 8 + 28)
    assert screened.p_value == pytest.approx(lack_of_fit.measure_lack_of_fit(*arguments).p_value)


@pytest.mark.parametrize("nearness", [1, 1e-2, 1e-7])
def test_a_long_matrix_is_decomposed_however_collinear(nearness):
    matrix = np.random.default_rng(6).normal(size=(ROWS, 3))
    matrix[:, 2] = matrix[:, 1] + nearness * matrix[:, 2]
    columns, triangle = orthonormal_and_triangle(matrix)
    assert columns.T @ columns == pytest.approx(np.eye(3), abs=1e-9)
    assert columns @ triangle == pytest.approx(matrix)
    assert np.abs(triangle_of(matrix)) == pytest.approx(np.abs(np.linalg.qr(matrix, mode="r")))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_an_undefined_score_stops_the_fit_at_its_first_draw(bad):
    regressors, scores = regression(np.random.default_rng(0))
    scores[1, 7] = bad
    with pytest.raises(drcate.DrcateError, match="infinite or undefined"):
        stage_of(regressors, scores, SamplingDesign())
