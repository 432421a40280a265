"""The test that some coefficients of a fixed basis are 0, however many they are."""

import numpy as np

from drcate.checks.lack_of_fit import ScoreTests
from drcate.core.arrays import Matrix
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, WaldTest, wald_test
from drcate.inference.stages.basis import Basis


def coefficients_are_zero(
    fit: DoublyRobustFit, projection: Projection, basis: Basis, v: Matrix, columns: list[int] | None = None
) -> WaldTest:
    """`projection` is of the fit's scores on `basis` at `v`. By default all columns but the intercept are tested.

    The inverse of a covariance from resamples is too large by about the ratio of its columns to the resamples. That
    matters once it nears the statistic's own spread.
    """
    columns = list(range(1, len(projection.coefficients))) if columns is None else columns
    wald, design = projection.test_of_zero(columns), fit.sample.design
    if 2 * len(columns) ** 2 <= fit.resample_count or len(columns) < 2:
        return wald
    if design.is_clustered:  # a score statistic could not exceed the number of clusters
        return wald_test(wald.statistic, wald.df, 1 / (1 / projection.df + 1 / fit.resample_count))
    regressors, scores = basis(v), fit.scores
    tests = ScoreTests(np.delete(regressors, columns, 1), scores.mean.only_column(), scores.kept.only_column(), design)
    further = np.broadcast_to(projection.unidentified_covariance, projection.covariance.shape)
    if not scores.kept.weighted.size:  # as in a study. The test then has no posterior term of its own
        further = further + projection.posterior_covariance
    return tests.of_columns(regressors[:, columns], further[np.ix_(columns, columns)])
