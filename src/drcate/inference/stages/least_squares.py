"""Least squares of every column of scores on a basis, and the paper's two variance terms."""

from collections.abc import Sequence

import numpy as np

from drcate.core.arrays import Array, Covariance, Matrix, PerRow, batches, stacked_product
from drcate.core.defaults import RESAMPLES
from drcate.core.errors import DrcateError
from drcate.core.orthogonal import orthonormal_and_triangle
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inference.draws import PseudoOutcomes
from drcate.inference.projection import Projection
from drcate.inference.shortcuts import is_precise, limit_agrees, may_take_limit, resamples_are_dear

REDRAWS_PER_RESAMPLE = 20
LEAST_EIGENVALUE_RATIO = 1e-12
LEAST_LEFT = 0.05  # of 1 less a leverage: a row that is alone in its category has no residual


class SingularResamplesError(DrcateError):
    pass


class SecondStage:
    """Takes draws batch by batch with `add`, and keeps only their coefficients, as (draws, columns, terms)."""

    def __init__(self, regressors: Matrix, design: SamplingDesign = INDEPENDENT) -> None:
        self.design = design
        # Work on orthonormal terms: unweighted least squares is then one product.
        self._terms, triangle = orthonormal_and_triangle(regressors)
        self._to_regressors = np.linalg.inv(triangle).T
        self._per_draw: list[Array] = []
        self._per_resample: list[Array] = []
        self.redrawn = 0

    def add(self, batch: PseudoOutcomes) -> None:
        coefficients = stacked_product(np.array(batch.weighted, ndmin=3, copy=None), self._terms).swapaxes(0, 1)
        if not np.isfinite(coefficients).all():
            raise DrcateError(
                "Some scores are infinite or undefined, so no estimate can be made. With clip=0, a propensity may "
                "have reached 0 or 1: raise clip. Otherwise a sampler has failed: try another model."
            )
        if batch.weights is not None:
            coefficients, regular = _solve(self._grams(batch.weights), coefficients)
            if not regular.all():
                raise DrcateError(
                    "Under some draws, too few rows have a propensity away from 0 and 1 to fit the basis. "
                    "Use fewer modifiers, or leave out covariates that determine the treatment."
                )
        self._per_draw.append(coefficients)

    def finish(self, mean: PseudoOutcomes, resamples: int, rng: np.random.Generator) -> Projection:
        return finish_together([self], mean, resamples, rng)[0]

    def has_enough_draws(self, mean: PseudoOutcomes) -> bool:
        """Judges every coefficient, and the columns' differences too, whose SEs may be far smaller."""
        per_draw, scores = np.concatenate(self._per_draw), np.atleast_2d(mean.weighted)
        if len(scores) > 1:
            per_draw = np.concatenate([per_draw, per_draw - per_draw.mean(axis=1, keepdims=True)], axis=1)
            scores = np.concatenate([scores, scores - scores.mean(axis=0)])
        loadings = self._loadings(mean.weights)
        variances = [
            np.diag(self.design.covariance_of_totals(loadings * residual[:, None]))
            for residual in self._residuals(scores, mean.weights, loadings)
        ]
        return is_precise(per_draw.reshape(len(per_draw), -1), np.concatenate(variances))

    def bootstrap_limit(self, mean: PseudoOutcomes) -> Covariance | None:
        """Returns the sandwich covariance that resamples approach, or None where they would differ from it.

        With very many terms, the jackknife of independent rows stands for them. It allows for leverage as they do.
        """
        scores, (rows, width) = np.atleast_2d(mean.weighted), self._terms.shape
        is_jackknifed = resamples_are_dear(rows, width) and not self.design.is_clustered
        if not (may_take_limit(rows, len(scores) * width) or (is_jackknifed and len(scores) == 1)):
            return None
        loadings = self._loadings(mean.weights)
        leverages = np.einsum("ij,ij->i", loadings, self._terms) * (1 if mean.weights is None else mean.weights)
        if not (is_jackknifed or limit_agrees(leverages, self.design)):
            return None
        residuals = self._residuals(scores, mean.weights, loadings)
        if is_jackknifed:
            residuals /= (1 - leverages).clip(min=LEAST_LEFT)
        influences = residuals.T[:, :, None] * loadings[:, None, :]
        change = np.kron(np.eye(len(scores)), self._to_regressors)
        return change.T @ self.design.covariance_of_totals(influences.reshape(rows, -1)) @ change

    def _loadings(self, weights: PerRow | None) -> Matrix:
        """Returns how much each row's weighted score counts in each coefficient."""
        return self._terms if weights is None else self._terms @ np.linalg.inv(self._terms.T * weights @ self._terms)

    def _residuals(self, scores: Matrix, weights: PerRow | None, loadings: Matrix) -> Matrix:
        return scores - scores @ loadings @ self._terms.T * (1 if weights is None else weights)

    def add_resamples(self, counts: Array, mean: PseudoOutcomes, wanted: int) -> None:
        """Fits `mean` to the resamples in turn, until `wanted` have been found that are not singular."""
        scores = np.atleast_2d(mean.weighted)
        moments = np.zeros((len(counts), len(scores), self._terms.shape[1]))
        for rows in batches(len(self._terms), len(counts)):
            products = scores.T[rows, :, None] * self._terms[rows, None, :]
            moments += (counts[:, rows] @ products.reshape(len(products), -1)).reshape(moments.shape)
        for coefficients, regular in zip(*_solve(self._grams(counts, mean.weights), moments), strict=True):
            if self.resamples == wanted:
                break
            if regular:
                self._per_resample.append(coefficients)
            else:
                self.redrawn += 1

    @property
    def resamples(self) -> int:
        return len(self._per_resample)

    def _of_resamples(self, mean: PseudoOutcomes) -> Covariance:
        resampled = covariance_of(self._of_regressors(np.array(self._per_resample)))
        if not self.design.is_clustered:
            return resampled
        scores, loadings = np.atleast_2d(mean.weighted), self._loadings(mean.weights)
        weights = np.ones(len(loadings)) if mean.weights is None else mean.weights
        residuals, change = (
            self._residuals(scores, mean.weights, loadings),
            np.kron(np.eye(len(scores)), self._to_regressors),
        )
        hidden = self.design.covariance_hidden_by_leverage(self._terms, loadings, weights, residuals)
        return resampled + change.T @ hidden @ change

    def projection(self, mean: PseudoOutcomes, limit: Covariance | None = None) -> Projection:
        """`limit` stands for the resamples."""
        per_draw = self._of_regressors(np.concatenate(self._per_draw))
        of_rows = self._of_resamples(mean) if limit is None else limit
        return Projection(
            coefficients=per_draw.mean(axis=0),
            bootstrap_covariance=of_rows,
            posterior_covariance=covariance_of(per_draw),
            redrawn_resamples=self.redrawn,
            df=self.design.df,
        )

    def _of_regressors(self, coefficients: Array) -> Matrix:
        """Turns coefficients of the orthonormal terms into those of the regressors, with the columns end to end."""
        return (coefficients.reshape(-1, coefficients.shape[-1]) @ self._to_regressors).reshape(len(coefficients), -1)

    def _grams(self, weights: Array, row_weights: PerRow | None = None) -> Array:
        """Returns the cross-products of the terms under each row of `weights`, times any `row_weights`."""
        rows, width = self._terms.shape
        left, right = np.triu_indices(width)
        upper = np.zeros((len(weights), len(left)))
        for batch in batches(rows, 4 * max(len(left), len(weights))):  # small enough to stay in the cache
            block = np.ascontiguousarray(self._terms[batch].T)
            weighted = block if row_weights is None else block * row_weights[batch]
            upper += weights[:, batch] @ np.concatenate([weighted[j] * block[j:] for j in range(width)]).T
        grams = np.empty((len(weights), width, width))
        grams[:, left, right] = grams[:, right, left] = upper
        return grams


def finish_together(
    stages: Sequence[SecondStage], mean: PseudoOutcomes, resamples: int | None, rng: np.random.Generator
) -> list[Projection]:
    """Combines each stage's draws with a bootstrap of `mean`, the draw-averaged pseudo-outcomes.

    The stages must be of the same rows. They and their columns share the resamples, which makes the columns' covariance
    a joint one. A resample also costs more to draw than a narrow basis does to fit.

    Without a count of `resamples`, a stage takes the bootstrap's limit where that agrees with it.
    """
    limits = [None if resamples else stage.bootstrap_limit(mean) for stage in stages]
    resampled = [stage for stage, limit in zip(stages, limits, strict=True) if limit is None]
    rows, resamples = mean.weighted.shape[-1], resamples or RESAMPLES
    while waiting := [stage for stage in resampled if stage.resamples < resamples]:
        slowest = min(waiting, key=lambda stage: stage.resamples)
        if (tried := slowest.resamples + slowest.redrawn) > REDRAWS_PER_RESAMPLE * resamples:
            raise SingularResamplesError(
                f"Only {slowest.resamples} of {tried} bootstrap resamples can fit the basis. "
                "Merge rare categories, or use fewer modifiers."
            )
        size = min(resamples - slowest.resamples, slowest.design.resamples_at_once(rows))
        counts = slowest.design.resample_counts(rows, size, rng)
        for stage in waiting:
            stage.add_resamples(counts, mean, resamples)
    return [stage.projection(mean, limit) for stage, limit in zip(stages, limits, strict=True)]


def _solve(grams: Array, moments: Array) -> tuple[Array, Array]:
    """Returns the coefficients for each of `grams`, and which of the fits are not singular."""
    regular = _are_regular(grams)
    grams[~regular] = np.eye(grams.shape[1])
    return np.linalg.solve(grams, moments.swapaxes(1, 2)).swapaxes(1, 2), regular


def _are_regular(grams: Array) -> Array:
    try:  # the usual answer, at a fraction of the cost of eigenvalues
        margins = LEAST_EIGENVALUE_RATIO * np.trace(grams, axis1=1, axis2=2)
        np.linalg.cholesky(grams - margins[:, None, None] * np.eye(grams.shape[1]))
        return np.ones(len(grams), bool)
    except np.linalg.LinAlgError:
        eigenvalues = np.linalg.eigvalsh(grams)
        return eigenvalues[:, 0] > LEAST_EIGENVALUE_RATIO * eigenvalues[:, -1]


def covariance_of(samples: Array) -> Array:
    centred = samples - samples.mean(axis=0)
    return centred.T @ centred / max(1, len(samples) - 1)
