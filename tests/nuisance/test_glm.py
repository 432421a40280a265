import tempfile

import numpy as np
import peers
import pytest
from scipy import special, stats

from drcate.core.errors import DrcateError
from drcate.core.sample import Points, Sample
from drcate.nuisance.glm import draw_coefficients
from drcate.nuisance.models import Glm
from drcate.nuisance.posterior import Diagnostics
from drcate.nuisance.regression import Regression
from drcate.nuisance.stan import require_cmdstan

DRAWS = 8000


def assert_posterior(draws, mean, sd):
    """With 2500 effective draws or more, each bound is at least four Monte Carlo SEs."""
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=0.08)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.08)


def moments(points, log_density):
    weights = special.softmax(log_density)
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_binary_posterior_matches_quadrature(link):
    rng = np.random.default_rng(0)
    x = rng.normal(5, 3, (25, 1))
    t = 1.0 * (x[:, 0] + rng.normal(0, 4, 25) > 4)
    draws, diagnostics = draw_coefficients(Glm(link=link), Regression("propensity", Sample(x, x, t, t)), DRAWS, 0)

    grid = np.stack(np.meshgrid(np.linspace(-5, 5, 200), np.linspace(-8, 14, 300)), axis=-1).reshape(-1, 2)
    predictor = (grid[:, :1] + grid[:, 1:] * (x[:, 0] - x.mean()) / (2 * x.std())) * (2 * t - 1)
    likelihood = (special.log_expit if link == "logit" else special.log_ndtr)(predictor).sum(axis=1)
    assert_posterior(draws, *moments(grid, likelihood + stats.cauchy.logpdf(grid, scale=[10, 2.5]).sum(axis=1)))
    assert diagnostics.problems() == []


def test_gaussian_posterior_under_flat_priors_is_the_closed_form_t():
    sample = peers.linear_scenario(40)
    regression = Regression("outcome", Sample(sample.x[:, :3], sample.x[:, :2], sample.t, sample.y))
    draws, _ = draw_coefficients(Glm(prior_scale=1e4, intercept_prior_scale=1e4), regression, DRAWS, 0)
    design = regression.training_regressors()
    coefficients, (squares,), *_ = np.linalg.lstsq(design, regression.response)
    variance = squares / (40 - design.shape[1] - 2) * np.diag(np.linalg.inv(design.T @ design))
    assert_posterior(draws, coefficients, np.sqrt(variance))


def test_gaussian_posterior_under_a_tight_prior_matches_quadrature():
    rng = np.random.default_rng(1)
    t, constant = np.arange(20.0) % 2, np.ones((20, 1))
    y = t + rng.normal(size=20)
    draws, _ = draw_coefficients(
        Glm(prior_scale=0.2), Regression("outcome", Sample(constant, constant, t, y)), DRAWS, 0
    )
    grid = np.stack(np.meshgrid(np.linspace(-1, 1, 200), np.linspace(-1, 2, 300)), axis=-1).reshape(-1, 2)
    squares = (((y - y.mean()) / (2 * y.std()) - grid[:, :1] - grid[:, 1:] * (t - 0.5)) ** 2).sum(axis=1)
    prior = stats.cauchy.logpdf(grid, scale=[10, 0.2]).sum(axis=1)
    assert_posterior(draws, *moments(grid, prior - 20 / 2 * np.log(squares)))


@pytest.mark.parametrize("role", ["propensity", pytest.param("outcome", marks=pytest.mark.thorough)])
def test_the_two_engines_agree(role, tmp_path, monkeypatch):
    try:
        require_cmdstan()
    except DrcateError:
        pytest.skip("needs CmdStan: see environment.yml")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    regression = Regression(role, peers.linear_scenario(200))
    ours, theirs = (draw_coefficients(Glm(engine=name), regression, 2 * DRAWS, 0) for name in ("stanli", "cmdstanpy"))
    assert_posterior(ours.values, theirs.values.mean(axis=0), theirs.values.std(axis=0))
    assert theirs.diagnostics.problems() == []
    assert list(tmp_path.iterdir()) == []


def test_a_missing_cmdstan_gets_a_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    with pytest.raises(DrcateError, match="use the stanli engine"):
        require_cmdstan()


def test_a_fit_leaves_no_files(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    draw_coefficients(Glm(), Regression("outcome", peers.linear_scenario(100)), 100, 0)
    assert list(tmp_path.iterdir()) == []


def test_diagnostics_tell_a_stuck_chain_from_a_good_one():
    noise = np.random.default_rng(0).normal(size=(2, 500, 3))
    assert Diagnostics.of(noise).problems() == []
    problems = " ".join(Diagnostics.of(noise.cumsum(axis=1), divergences=3).problems())
    assert all(words in problems for words in ("R-hat", "effective sample size", "3 divergent"))


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_metropolis_agrees_with_stan_where_the_posterior_is_skewed(link):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 1))
    t = 1.0 * (x[:, 0] + rng.normal(size=60) > 0.5)
    sample, at = Sample(x, x, t, t), np.array([[-1.0], [0], [2]])
    by_stan, by_metropolis = (
        special.logit(
            Glm(link=link, sampler=name).posterior("propensity", sample, Points(at, at), draws, 0).take(draws)[0]
        )
        for name, draws in (("stan", DRAWS), ("metropolis", 5 * DRAWS))
    )
    assert_posterior(by_metropolis, by_stan.mean(axis=0), by_stan.std(axis=0))


def test_metropolis_is_taken_only_where_it_accepts_enough():
    sample = peers.linear_scenario(2000)
    separating = np.eye(2000)[:, :30]
    rare = Sample(np.hstack([sample.x, separating]), sample.v, sample.t, sample.y)
    chosen = [
        Glm(max_depth=3).posterior("propensity", data, data, 40, 0).sampler for data in (sample, rare, sample[:500])
    ]
    assert chosen == ["Metropolis", "Stan", "Stan"]
