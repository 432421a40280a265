"""The linear and the logistic lasso with a cross-validated penalty, as scikit-learn estimators."""

from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from drcate.competitors.learners.coordinate_descent import follow_path, make_problem, start_descents
from drcate.competitors.learners.probability import Probability
from drcate.compiled.lanes import padded
from drcate.core.arrays import Array

if TYPE_CHECKING:
    from drcate.competitors.settings import Lasso


def learners(options: "Lasso", seed: int) -> tuple[BaseEstimator, BaseEstimator]:
    if options.library == "drcate":
        return CrossValidatedLasso(options, False, seed), Probability(CrossValidatedLasso(options, True, seed))
    from sklearn.linear_model import LassoCV, LogisticRegressionCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    logistic = LogisticRegressionCV(
        cv=options.folds,
        l1_ratios=[1.0],
        solver="liblinear",
        scoring="neg_log_loss",
        random_state=seed % 2**32,
        use_legacy_attributes=False,
    )
    linear = LassoCV(cv=options.folds, alphas=options.penalties)
    return make_pipeline(StandardScaler(), linear), make_pipeline(StandardScaler(), logistic)


class CrossValidatedLasso(RegressorMixin, BaseEstimator):
    """Predicts the mean of the response. `penalty_` is per row, for standardised columns and response."""

    def __init__(self, options: "Lasso", binary: bool, seed: int) -> None:
        self.options = options
        self.binary = binary
        self.seed = seed

    def fit(self, x: Array, y: Array, groups: Array | None = None) -> Self:
        rows = len(y)
        means = x.mean(axis=0)
        centred = x - means
        spread = np.where(np.ptp(x, axis=0) > 0, np.sqrt(np.einsum("ij,ij->j", centred, centred) / rows), np.inf)
        center, scale = (0.0, 1.0) if self.binary else (y.mean(), y.std() or 1.0)
        columns = padded(np.hstack([np.ones((rows, 1)), centred / spread], dtype=np.float32).T)
        response = (y - center) / scale

        largest = float(np.abs(columns[1:] @ padded(response - response.mean())).max()) / rows
        grid = largest * np.geomspace(1, 0.01 if rows < x.shape[1] else 1e-4, self.options.penalties)
        group = np.arange(rows) if groups is None else np.unique(groups, return_inverse=True)[1]
        problem, count = make_problem(columns, response, self.binary), min(self.options.folds, group.max() + 1)
        fold_of_row = np.random.default_rng(self.seed).permutation(group.max() + 1)[group] % count
        folds = start_descents(problem, fold_of_row != np.arange(count)[:, None])
        best = follow_path(problem, folds, grid, self.options.patience)
        final = start_descents(problem, np.ones((1, rows), bool))
        follow_path(problem, final, grid[: best + 1], len(grid))
        self.penalty_ = grid[best]
        self.coef_ = scale * final.coefficients[0, 1:] / spread
        self.intercept_ = center + scale * final.coefficients[0, 0] - means @ self.coef_
        return self

    def predict(self, x: Array) -> Array:
        predictor = self.intercept_ + x @ self.coef_
        return expit(predictor) if self.binary else predictor
