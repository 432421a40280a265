"""The sampling design against pandas and the textbook."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.core.sampling import SamplingDesign

ROW = np.arange(300)


@given(seed=st.integers(0, 100), clustered=st.booleans())
def test_resamples_have_the_textbook_variance(seed, clustered):
    rng = np.random.default_rng(seed)
    cluster = ROW[:60] // 4 if clustered else ROW[:60]
    stratum, values = cluster % 3, rng.normal(size=60)
    design = SamplingDesign(None, cluster if clustered else None, stratum)
    sums = pd.Series(values).groupby([stratum, cluster]).sum().groupby(level=0)
    textbook = (sums.size() * sums.var()).sum()
    assert design.covariance_of_totals(values[:, None]).item() == pytest.approx(textbook)
    assert np.var(design.resample_counts(60, 3000, rng) @ values) == pytest.approx(textbook, rel=0.12)


@given(seed=st.integers(0, 1000), count=st.integers(2, 5))
def test_folds_keep_a_cluster_whole(seed, count):
    cluster = np.random.default_rng(seed).permutation(ROW // 10)
    folds = SamplingDesign(clusters=cluster).cross_fitting_folds(cluster % 2 * 1.0, count, seed)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(ROW)
    assert all(set(cluster[fold.test]).isdisjoint(cluster[fold.train]) for fold in folds)


@given(seed=st.integers(0, 1000))
def test_means_and_totals_are_those_of_repeated_rows(seed):
    rng = np.random.default_rng(seed)
    copies, values, groups = rng.integers(4, size=300), rng.normal(size=300), ROW % 3
    design, repeated = SamplingDesign(1.0 * copies), pd.Series(values.repeat(copies)).groupby(groups.repeat(copies))
    assert design.mean(values) == pytest.approx(values.repeat(copies).mean())
    assert design.mean(values, groups == 1) == pytest.approx(repeated.mean()[1])
    np.testing.assert_allclose(design.totals_by(groups)(values)[0], repeated.sum())


@given(seed=st.integers(0, 1000))
def test_a_group_has_the_degrees_of_freedom_of_its_own_clusters(seed):
    groups, cluster = np.sort(np.random.default_rng(seed).permutation(ROW)[:60] % 5), ROW[:60] // 4
    groups = np.unique(groups, return_inverse=True)[1]
    design, counts = SamplingDesign(None, cluster, cluster % 2), pd.Series(cluster).groupby(groups).nunique()
    assert list(design.clusters_in(groups)) == list(counts) and design.df == 15 - 2
    strata = pd.Series(cluster % 2).groupby(groups).nunique()
    assert list(design.df_in(groups)) == list((counts - strata).clip(lower=1))
    assert np.isinf(SamplingDesign().df_in(groups)).all()
