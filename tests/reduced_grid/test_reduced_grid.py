"""The numbers of config/ci.yaml, which `make test` has just run.

Each bound comes from theory, or is a gap that the paper reports and that is many Monte Carlo SEs wide.
"""

import numpy as np
import pytest
from scipy.special import ndtr

from drcate import read_estimates
from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study
from drcate.study.storage.reading_back import read_study_table

STUDY = load_study([BUNDLED / "config" / "ci.yaml"])
SUMMARY = read_study_table(STUDY.results, "summary")
LINEAR = SUMMARY.query("scenario == 'linear' and locations == 'random'").set_index(["n", "method"])
EFFICIENT = ["DR-Linear", "DR-BART", "DML-Linear", "DML-RF"]


def test_every_cell_is_whole():
    wanted = {(c.scenario, c.n, w.method.name): w.replicates for c in STUDY.cells for w in c.wanted}
    assert SUMMARY.groupby(["scenario", "n", "method"])["replicates"].sum().to_dict() == {
        k: 2 * r for k, r in wanted.items()
    }
    assert SUMMARY["failures"].sum() == 0
    measures = [name + part for name in ("rmse", "se_ratio", "coverage", "abs_bias") for part in ("", "_mcse")]
    assert np.isfinite(SUMMARY.query("locations == 'random'")[measures]).all(axis=None)
    assert np.isfinite(SUMMARY.filter(regex="^(rmse|pooled_se_ratio|coverage)")).all(axis=None)


def test_every_figure_is_drawn():
    assert len(STUDY.figures) == 7
    assert all((STUDY.figure_folder / f"{name}.png").stat().st_size > 20_000 for name in STUDY.figures)


@pytest.mark.parametrize("method", EFFICIENT)
def test_the_rmse_is_near_that_of_known_nuisance_functions(method):
    x = np.random.default_rng(0).normal(size=(200_000, 10))
    e = ndtr(0.3 * (x[:, 0] - x[:, 1] + x[:, 2] - x[:, 3]))
    oracle = np.sqrt(np.mean((1 + np.sum(x**2, axis=1)) / (e * (1 - e))) / 600)
    assert 0.7 * oracle < LINEAR.loc[(600, method), "rmse"] < 1.6 * oracle
    assert LINEAR.loc[(600, method), "rmse"] < 0.85 * LINEAR.loc[(200, method), "rmse"]


@pytest.mark.parametrize("method", EFFICIENT)
def test_the_intervals_hold_and_are_not_merely_wide(method):
    row = LINEAR.loc[(600, method)]
    assert row["coverage"] > 0.95 - 4 * row["coverage_mcse"] > 0.85
    assert 0.75 < row["se_ratio"] < 1.45


def test_the_check_can_fail_because_the_forest_shrinks_the_effect():
    forest, ours = LINEAR.loc[(200, "CF")], LINEAR.loc[(200, "DR-BART")]
    assert forest["coverage"] < 0.85 < ours["coverage"]
    assert forest["variability"] < forest["true_variability"] / 2 < ours["variability"]


def test_the_spike_and_slab_holds_with_twice_as_many_covariates_as_rows():
    row = SUMMARY.query("method == 'DR' and locations == 'random'").iloc[0]
    assert row["rmse"] < 0.8 and row["coverage"] > 0.85


def test_the_summary_follows_from_the_stored_estimates():
    rows = read_estimates(STUDY.results, scenario="linear")
    covered = (rows["estimate"] - rows["truth"]).abs() <= 1.959964 * rows["stderr"]
    coverage = covered.groupby([rows["n"], rows["method"]]).mean()
    np.testing.assert_allclose(coverage[LINEAR.index], LINEAR["coverage"], atol=1e-5)
