"""The linear and the logistic lasso with a cross-validated penalty, as scikit-learn estimators."""

from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from drcate.arrays import Array
from drcate.competitors.learners.coordinate_descent import Descent, descend, start_descent
from drcate.competitors.learners.probability import Probability
from drcate.compiled.lanes import padded
from drcate.compiled.sketch import Sketch, make_sketch

if TYPE_CHECKING:
    from drcate.competitors.options import Lasso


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
        rows = len(y)
        means = x.mean(axis=0)
        centred = x - means
        spread = np.where(np.ptp(x, axis=0) > 0, np.sqrt(np.einsum("ij,ij->j", centred, centred) / rows), np.inf)
        center, scale = (0.0, 1.0) if self.binary else (y.mean(), y.std() or 1.0)
        columns = padded(np.hstack([np.ones((rows, 1)), centred / spread], dtype=np.float32).T)
        sketch = make_sketch(columns)
        response = (y - center) / scale

        largest = float(np.abs(columns[1:] @ padded(response - response.mean())).max()) / rows
        grid = largest * np.geomspace(1, 0.01 if rows < x.shape[1] else 1e-4, self.options.penalties)
        best = self._cross_validate(columns, sketch, response, grid)
        final = start_descent(columns, response, np.ones(rows), self.binary, sketch)
        for penalty in grid[: best + 1]:
            descend(final, penalty)
        self.penalty_ = grid[best]
        self.coef_ = scale * final.coefficients[1:] / spread
        self.intercept_ = center + scale * final.coefficients[0] - means @ self.coef_
        return self

    def predict(self, x: Array) -> Array:
        predictor = self.intercept_ + x @ self.coef_
        return expit(predictor) if self.binary else predictor

    def _cross_validate(self, columns: Array, sketch: Sketch, response: Array, grid: Array) -> int:
        """Walk all the folds down the grid together, so that the slow, overfitted end need not be reached."""
        count = min(self.options.folds, len(response))
        fold_of_row = np.random.default_rng(self.seed).permutation(len(response)) % count
        folds = [start_descent(columns, response, fold_of_row != k, self.binary, sketch) for k in range(count)]
        losses = []
        for penalty in grid:
            for fold in folds:
                descend(fold, penalty)
            losses.append(self._held_out_loss(folds, fold_of_row, response))
            if len(losses) - np.argmin(losses) > self.options.patience:
                break
        return int(np.argmin(losses))

    def _held_out_loss(self, folds: list[Descent], fold_of_row: Array, response: Array) -> float:
        predictor = np.array([fold.predictor for fold in folds])[fold_of_row, np.arange(len(response))]
        if self.binary:
            return np.logaddexp(0, (1 - 2 * response) * predictor).mean()
        return np.mean((response - predictor) ** 2)
