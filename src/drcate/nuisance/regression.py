"""The regression that the GLM and the spike and slab both solve, and predictions from its coefficients."""

from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, ndtr

from drcate.core.arrays import Array
from drcate.core.coding import ONE_ARM
from drcate.core.moments import mean_of, sd_of
from drcate.core.sample import Points, Sample, is_binary
from drcate.nuisance.posterior import Diagnostics, Role

SPARSE_SHARE = 0.05  # of nonzero coefficients, below which a sparse product is the quicker


class CoefficientDraws(NamedTuple):
    values: Array
    diagnostics: Diagnostics


class Coefficients(Protocol):
    @property
    def used(self) -> Array:
        """Returns which coefficients are ever other than 0."""

    def take(self, count: int) -> Array:
        """Returns the next draws."""

    def diagnostics(self) -> Diagnostics: ...


class StoredCoefficients:
    def __init__(self, draws: CoefficientDraws) -> None:
        self.used = draws.values.any(axis=0)  # under a spike and slab, many columns never enter
        self._remaining, self._diagnostics = draws

    def take(self, count: int) -> Array:
        drawn, self._remaining = self._remaining[:count], self._remaining[count:]
        return drawn

    def diagnostics(self) -> Diagnostics:
        return self._diagnostics


class Scaling:
    """This centres inputs, and gives binary ones a range of 1 and others an sd of 0.5. It drops constant ones."""

    def __init__(self, inputs: Array, copies: Array | None = None) -> None:
        low, high = inputs.min(axis=0), inputs.max(axis=0)
        binary = ((inputs == low) | (inputs == high)).all(axis=0)
        self._varying = high > low
        self.width = int(self._varying.sum())
        self._center = mean_of(inputs, copies)[self._varying]
        self._scale = np.where(binary, high - low, 2 * sd_of(inputs, copies))[self._varying]

    def positions(self, columns: list[int]) -> list[int]:
        """Returns the places among the outputs of those of these inputs that vary."""
        return (self._varying.cumsum()[columns] - 1)[self._varying[columns]].tolist()

    def __call__(self, inputs: Array) -> Array:
        return (inputs.compress(self._varying, axis=1) - self._center) / self._scale


class Regression:
    """This regresses T on (1, X) for the propensity, or Y on (1, T, X, T x V) for the outcome."""

    def __init__(self, role: Role, train: Sample) -> None:
        self.role = role
        self._train, self.copies = train, train.copies
        self.coding = train.coding if role == "outcome" else ONE_ARM
        self._contrasts, self._interacting = self.coding.linear_terms(train.t, train.copies)
        self.always_included = 1 + self._contrasts.shape[1]
        self._scale_x, self._scale_v = Scaling(train.x, train.copies), Scaling(train.v, train.copies)
        response = train.t if role == "propensity" else train.y
        self.binary = is_binary(response)
        self.center = 0.0 if self.binary else float(mean_of(response, train.copies))
        self.scale = 1.0 if self.binary else float(2 * sd_of(response, train.copies)) or 1.0
        self.response = (response - self.center) / self.scale

    def large_factor_columns(self) -> list[int]:
        """Returns the columns of the regressors that indicate the levels of large factors."""
        inputs = [j for factor in self._train.large_factors for j in factor]
        return [self.always_included + j for j in self._scale_x.positions(inputs)]

    def training_regressors(self) -> Array:
        return self.regressors(self._train, self._train.t)

    def regressors(self, at: Points, t: Array | int | None) -> Array:
        """Returns the regressors. Without `t`, the treatment's columns are yet to be multiplied by `arm_factors`."""
        intercept = np.ones((len(at), 1))
        if self.role == "propensity":
            return np.hstack([intercept, self._scale_x(at.x)])
        treatment = np.ones((len(at), self.always_included - 1))
        if t is not None:
            treatment = self.coding(np.broadcast_to(t, len(at))) @ self._contrasts
        products = (column[:, None] * self._scale_v(at.v) for column in treatment.T[: self._interacting])
        return np.hstack([intercept, treatment, self._scale_x(at.x), *products])

    def arm_factors(self) -> Array:
        """Returns each column's factor in each arm, as (arms, columns). The propensity has one arm."""
        constant = self.coding.constant[:, None]
        of_products = self._contrasts[:, : self._interacting].repeat(self._scale_v.width, axis=1)
        return np.hstack([constant, self._contrasts, constant.repeat(self._scale_x.width, axis=1), of_products])


class LinearPosterior:
    def __init__(
        self,
        regression: Regression,
        draws: CoefficientDraws | Coefficients,
        link: Literal["logit", "probit"],
        at: Points,
        sampler: str = "",  # named in the summary, where there was a choice
    ) -> None:
        self._draws = StoredCoefficients(draws) if isinstance(draws, CoefficientDraws) else draws
        used = self._draws.used
        # The arms' regressors differ only by a factor in the columns that hold the treatment, so one is stored.
        self._regressors = np.ascontiguousarray(regression.regressors(at, None)[:, used].T)
        self._factors = regression.arm_factors()[:, None, used]
        self._regression, self._link, self.sampler = regression, link, sampler

    def take(self, count: int) -> Array:
        drawn = self._draws.take(count)[:, self._draws.used].astype(np.float64)
        coefficients = np.concatenate(self._factors * drawn * self._regression.scale)
        if np.count_nonzero(coefficients) < SPARSE_SHARE * coefficients.size:
            means = csr_array(coefficients) @ self._regressors
        else:
            means = coefficients @ self._regressors
        coding, means = self._regression.coding, means.reshape(len(self._factors), len(drawn), -1)
        if self._regression.binary:
            return coding.through(expit if self._link == "logit" else ndtr, means)
        means += self._regression.center * coding.constant[:, None, None]
        return means

    def diagnostics(self) -> Diagnostics:
        return self._draws.diagnostics()
