"""Least squares of the pseudo-outcomes on a basis, and the paper's two variance terms."""

import numpy as np

from drcate.core.arrays import Array, Matrix, batches
from drcate.core.errors import DrcateError
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inference.projection import Projection
from drcate.inference.resampling import resample_weights
from drcate.inference.treatments.binary import PseudoOutcomes

REDRAWS_PER_RESAMPLE = 20
LEAST_EIGENVALUE_RATIO = 1e-12


class SingularResamplesError(DrcateError):
    pass


class SecondStage:
    """Takes draws batch by batch with `add`, and keeps only their coefficients."""

    def __init__(self, design: Matrix, sampling: SamplingDesign = INDEPENDENT) -> None:
        self._sampling = sampling
        # Work on orthonormal columns: unweighted least squares is then one product.
        self._columns, triangle = np.linalg.qr(design)
        self._to_design = np.linalg.inv(triangle).T
        self._per_draw: list[Array] = []

    def add(self, batch: PseudoOutcomes) -> None:
        coefficients = batch.weighted @ self._columns
        if batch.weights is not None:
            coefficients, regular = self._solve(batch.weights, coefficients)
            if not regular.all():
                raise DrcateError(
                    "Under some draws, too few rows have a propensity away from 0 and 1 to fit the basis. "
                    "Use fewer modifiers, or leave out covariates that determine the treatment."
                )
        self._per_draw.append(coefficients)

    def finish(self, mean: PseudoOutcomes, resamples: int, rng: np.random.Generator) -> Projection:
        """Combine the draws with a bootstrap of `mean`, the draw-averaged pseudo-outcomes."""
        per_draw = np.concatenate(self._per_draw) @ self._to_design
        per_resample, redrawn = self._bootstrap(mean, resamples, rng)
        return Projection(
            coefficients=per_draw.mean(axis=0),
            bootstrap_covariance=covariance_of(per_resample @ self._to_design),
            posterior_covariance=covariance_of(per_draw),
            redrawn_resamples=redrawn,
            df=self._sampling.df,
        )

    def _bootstrap(self, mean: PseudoOutcomes, resamples: int, rng: np.random.Generator) -> tuple[Array, int]:
        rows = len(self._columns)
        accepted: list[Array] = []
        tried = 0
        while missing := resamples - len(accepted):
            if tried > REDRAWS_PER_RESAMPLE * resamples:
                raise SingularResamplesError(
                    f"Only {len(accepted)} of {tried} bootstrap resamples can fit the basis. "
                    "Merge rare categories, or use fewer modifiers."
                )
            size = min(missing, 100)
            counts = resample_weights(self._sampling, rows, size, rng)
            weights = counts * (1.0 if mean.weights is None else mean.weights)
            coefficients, regular = self._solve(weights, (counts * mean.weighted) @ self._columns)
            accepted.extend(coefficients[regular])
            tried += size
        return np.array(accepted), tried - resamples

    def _solve(self, weights: Array, moments: Array) -> tuple[Array, Array]:
        """Weighted least squares for each row of `weights`, and which of the fits are not singular."""
        grams = self._grams(weights)
        regular = _are_regular(grams)
        grams[~regular] = np.eye(grams.shape[1])
        return np.linalg.solve(grams, moments[:, :, None])[:, :, 0], regular

    def _grams(self, weights: Array) -> Array:
        rows, width = self._columns.shape
        left, right = np.triu_indices(width)
        upper = np.zeros((len(weights), len(left)))
        for batch in batches(rows, len(left)):
            block = self._columns[batch]
            upper += weights[:, batch] @ (block[:, left] * block[:, right])
        grams = np.empty((len(weights), width, width))
        grams[:, left, right] = grams[:, right, left] = upper
        return grams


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
