"""Ways to run DML that the paper's text allows and drcate's own does not offer. sensitivity.yaml uses them.

This file ships with drcate, and so uses its internals. In your own, rely only on the names in `drcate.__all__`.
"""

from typing import Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import StratifiedKFold

from drcate.competitors.learners import forest, lasso, linear
from drcate.competitors.learners.probability import Probability
from drcate.competitors.settings import Forest, Lasso
from drcate.core.arrays import Array
from drcate.core.sample import Points, Sample
from drcate.inference.stages.basis import Basis, BasisKind

CLIP = 0.01


def dml(
    sample: Sample,
    at: Points,
    rng: np.random.Generator,
    learner: Literal["linear", "forest", "lasso", "post-lasso"],
    cross_fit: bool = True,
    robust: bool = True,
    basis: BasisKind = "linear",
    resamples: int = 0,
) -> tuple[Array, Array]:
    """With the defaults this is drcate's DML. Without `robust`, the SEs assume a constant variance.

    With `resamples`, they are those of a bootstrap that refits everything.
    """
    scores = fitted_scores(sample, rng, learner, cross_fit)
    expand = Basis(sample.v, basis)
    design, targets = expand(sample.v), expand(at.v)
    solver = np.linalg.pinv(design)
    weights = targets @ solver
    if resamples:
        refits = [
            targets @ np.linalg.lstsq(design[rows], fitted_scores(sample[rows], rng, learner, cross_fit))[0]
            for rows in rng.integers(len(sample), size=(resamples, len(sample)))
        ]
        return weights @ scores, np.std(refits, axis=0, ddof=1)
    residuals = scores - design @ (solver @ scores)
    variances = residuals**2 if robust else np.var(residuals, ddof=design.shape[1])
    return weights @ scores, np.sqrt(np.sum(weights**2 * variances, axis=1))


def fitted_scores(sample: Sample, rng: np.random.Generator, learner: str, cross_fit: bool) -> Array:
    x, t, y, seed = sample.x, sample.t, sample.y, int(rng.integers(2**32))
    regressor, classifier = learners(learner, seed)
    everyone = np.arange(len(y))
    splits = StratifiedKFold(2, shuffle=True, random_state=seed).split(x, t) if cross_fit else [(everyone, everyone)]
    e, m0, m1 = np.empty((3, len(y)))
    for train, test in splits:
        e[test] = classifier.fit(x[train], t[train]).predict_proba(x[test])[:, 1].clip(CLIP, 1 - CLIP)
        for arm, means in enumerate((m0, m1)):
            rows = train[t[train] == arm]
            means[test] = regressor.fit(x[rows], y[rows]).predict(x[test])
    return m1 - m0 + t * (y - m1) / e - (1 - t) * (y - m0) / (1 - e)


def learners(name: str, seed: int) -> tuple[BaseEstimator, BaseEstimator]:
    if name == "post-lasso":
        return PostLasso(False, seed), Probability(PostLasso(True, seed))
    if name == "linear":
        return linear.learners(None, seed)
    return forest.learners(Forest(), seed) if name == "forest" else lasso.learners(Lasso(), seed)


class PostLasso(RegressorMixin, BaseEstimator):
    """An unpenalised refit to the columns that the lasso keeps."""

    def __init__(self, binary: bool, seed: int) -> None:
        self.binary = binary
        self.seed = seed

    def fit(self, x: Array, y: Array) -> Self:
        self.kept_ = lasso.CrossValidatedLasso(Lasso(), self.binary, self.seed).fit(x, y).coef_ != 0
        self.refit_ = (LogisticRegression(C=np.inf) if self.binary else LinearRegression()).fit(self._columns(x), y)
        return self

    def predict(self, x: Array) -> Array:
        columns = self._columns(x)
        return self.refit_.predict_proba(columns)[:, 1] if self.binary else self.refit_.predict(columns)

    def _columns(self, x: Array) -> Array:
        return np.column_stack([np.zeros(len(x)), x[:, self.kept_]])  # scikit-learn needs at least one
