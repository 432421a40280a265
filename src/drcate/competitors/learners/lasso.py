"""The linear and the logistic lasso with a cross-validated penalty, as scikit-learn estimators."""

from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from drcate.competitors.learners.coordinate_descent import follow_path, make_problem, start_descents
from drcate.competitors.learners.probability import Probability
from drcate.compiled.lanes import aligned_zeros, padded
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

    def fit(self, x: Array, y: Array) -> Self:
        rows = np.arange(len(y))
        return self._fit(x, y, rows, self._folds_of(rows), stride=1)

    def refit(self, x: Array, y: Array, drawn: Array, together: bool) -> Self:
        """The lasso of `x[drawn]` and `y[drawn]`. With `together`, the copies of a row share a fold."""
        folds = self._folds_of(drawn if together else np.arange(len(drawn)))
        return self._fit(x, y, drawn, folds, self.options.refit_stride)

    def _folds_of(self, groups: Array) -> Array:
        return np.random.default_rng(self.seed).permutation(groups.max() + 1)[groups] % self.options.folds

    def _fit(self, x: Array, y: Array, drawn: Array, folds: Array, stride: int) -> Self:
        rows, copies = len(drawn), np.bincount(drawn)
        columns, means, spread = _standardised(x, copies / rows)
        center, scale = (0.0, 1.0) if self.binary else (y[drawn].mean(), y[drawn].std() or 1.0)
        response = (y - center) / scale
        problem = make_problem(columns, response, self.binary)

        largest = float(np.abs(columns[1:] @ padded(copies * (response - response[drawn].mean()))).max()) / rows
        grid = largest * np.geomspace(1, 0.01 if rows < x.shape[1] else 1e-4, self.options.penalties)
        included = np.array([np.bincount(drawn[folds != fold], minlength=len(y)) for fold in range(folds.max() + 1)])
        best = follow_path(problem, start_descents(problem, included, copies), grid, self.options.patience, stride)
        final = start_descents(problem, copies[None], copies)
        follow_path(problem, final, grid[best % stride : best + 1 : stride], len(grid))
        self.penalty_ = grid[best]
        self.coef_ = scale * final.coefficients[0, 1:] / spread
        self.intercept_ = center + scale * final.coefficients[0, 0] - means @ self.coef_
        return self

    def predict(self, x: Array) -> Array:
        predictor = self.intercept_ + x @ self.coef_
        return expit(predictor) if self.binary else predictor


def _standardised(x: Array, shares: Array) -> tuple[Array, Array, Array]:
    """An intercept and the columns of `x` as padded rows; their means; and their spreads, infinite if constant."""
    means = shares @ x
    centred = x - means
    varies = (x != x[0]).any(axis=0)
    spread = np.where(varies, np.sqrt(np.einsum("i,ij,ij->j", shares, centred, centred)), np.inf)
    centred /= spread
    columns = aligned_zeros((1 + x.shape[1], len(padded(shares))))
    columns[0, : len(x)], columns[1:, : len(x)] = 1, centred.T
    return columns, means, spread
