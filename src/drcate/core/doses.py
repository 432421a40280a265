"""A spline in a dose, whose functions are orthonormal under the doses' own distribution."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import Coding, MeanStructure, Multipliers
from drcate.core.sampling import SamplingDesign

LEAST_KNOTS, MOST_KNOTS = 8, 16
LEAST_MASS = 0.05  # of the rows at the lowest dose, for the curve to be allowed a jump there


class DoseBasis(Coding):
    """This basis has the functions 1, the dose, any jump at the lowest dose, and then ever rougher curves.

    `mixing` makes them from the cubic splines that are 1 at one knot and 0 at the others, and from the jump.
    """

    def __init__(self, t: PerRow, design: SamplingDesign, knots: Array, mixing: Matrix) -> None:
        self.knots, self.mixing = knots, mixing
        self.values, self.shares = _distribution(t, design)
        self._last: tuple[PerRow, Matrix] | None = None

    @classmethod
    def of(cls, t: PerRow, design: SamplingDesign) -> "DoseBasis":
        """Returns a rich basis, since the curve is smoothed afterwards."""
        values, shares = _distribution(t, design)
        has_jump = has_mass_at_lowest(shares)
        rest = t > values[0] if has_jump else np.ones(len(t), bool)
        count = np.clip(round(2.2 * rest.sum() ** 0.25), LEAST_KNOTS, MOST_KNOTS)
        count = int(min(count, max(4, design.df / 2), max(4, rest.sum() / 10)))
        knots = np.unique(design[rest].quantiles(t[rest], np.linspace(0, 1, count)))
        if len(knots) < count:  # heaps have merged some
            distinct = values[int(has_jump) :]
            spread = distinct[np.linspace(0, len(distinct) - 1, count - len(knots) + 2).round().astype(int)]
            knots = np.union1d(knots, spread)
        plain = cls(t, design, knots, np.eye(len(knots) + has_jump))
        return cls(t, design, knots, plain._orthonormal())

    @property
    def has_jump(self) -> bool:
        return len(self.mixing) > len(self.knots)

    @property
    def unsmoothed(self) -> int:
        """This many of the first functions are never shrunk."""
        return 2 + self.has_jump

    @property
    def constant(self) -> Array:
        return np.eye(len(self.mixing))[0]

    def __call__(self, t: PerRow) -> Matrix:
        """Returns the functions at these doses. Beyond the knots they go on in straight lines."""
        if (last := self._last) and last[0] is t:  # a fit asks for its own doses with every batch of draws
            return last[1]
        inside = t.clip(self.knots[0], self.knots[-1])
        splines = self._spline(self._scaled(inside))
        splines += (self._scaled(t) - self._scaled(inside))[:, None] * self._spline(self._scaled(inside), 1)
        if self.has_jump:
            is_lowest = t <= self.values[0]
            splines = np.column_stack([splines * ~is_lowest[:, None], is_lowest])
        self._last = t, (functions := splines @ self.mixing)
        return functions

    def slopes(self, t: PerRow) -> Matrix:
        """Returns the functions' derivatives. At a jump they are those from the right."""
        inside = self._scaled(t.clip(self.knots[0], self.knots[-1]))
        return self._spline(inside, 1) @ self.mixing[: len(self.knots)] / np.ptp(self.knots)

    def interval(self, t: PerRow) -> tuple[PerRow, PerRow]:
        """Returns the share of the doses under each of `t`, and the share up to it."""
        below = np.append(0, self.shares.cumsum())
        place = np.searchsorted(self.values, t)
        return below[place] / below[-1], below[place + 1] / below[-1]

    def through(self, link: Callable[[Array], Array], latent: Array) -> Array:
        at_nodes, projection = self._quadrature
        result = np.zeros(latent.shape)
        for functions, weights in zip(at_nodes, projection.T, strict=True):
            result += np.multiply.outer(weights, link(np.tensordot(functions, latent, 1)))
        return result

    def responses(self, t: PerRow) -> Matrix:
        return ndtri(np.mean(self.interval(t), axis=0))[None]

    def linear_terms(self, t: PerRow, copies: PerRow | None) -> tuple[Matrix, int]:
        return np.eye(self.arms)[:, 1:] / 2, min(self.arms - 1, self.unsmoothed + 1)

    def structure(self, t: PerRow, y: PerRow, x: Matrix) -> MeanStructure:
        baseline, *each = map(tuple, np.eye(self.arms))
        # An effect often varies by scaling the whole curve, so its rough shape is a part too.
        line, shape = _halved(each[0]), _halved(self._rough_curve(t, y, x))
        parts = tuple(dict.fromkeys([baseline, *map(_halved, each[: self.unsmoothed]), shape]))
        forests = tuple(dict.fromkeys([baseline, line, shape]))
        return MeanStructure(self, parts, forests, (baseline,), by_cluster=(line,), plain=tuple(each))

    def _rough_curve(self, t: PerRow, y: PerRow, x: Matrix) -> Array:
        """Returns the curve of a linear regression, shrunk by its noise, without its constant and with the norm 1."""
        functions = self(t)
        regressors = np.hstack([functions, (x - x.mean(axis=0)) / x.std(axis=0).clip(min=1e-300)])
        regressors = regressors if 3 * regressors.shape[1] < len(t) else functions
        coefficients = np.linalg.lstsq(regressors, y)[0]
        curve, noise = coefficients[: self.arms] * (1 - self.constant), np.var(y - regressors @ coefficients) / len(t)
        curve *= np.clip(1 - 2 * noise / np.maximum(curve**2, 1e-300), 0, 1)
        return curve / np.linalg.norm(curve) if curve.any() else np.eye(len(curve))[1]

    @functools.cached_property
    def _quadrature(self) -> tuple[Matrix, Matrix]:
        """This holds the functions at the knots and between them, and the least squares from values there to arms."""
        nodes = np.unique([self.values[0], *self.knots, *(self.knots[1:] + self.knots[:-1]) / 2])
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, self.values)
        root = np.sqrt(np.bincount(nearest, self.shares, len(nodes)) + 1e-6)
        return self(nodes), np.linalg.pinv(self(nodes) * root[:, None]) * root

    @functools.cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import

        return CubicSpline(self._scaled(self.knots), np.eye(len(self.knots)))

    def _scaled(self, t: Array) -> Array:
        return (t - self.knots[0]) / np.ptp(self.knots)

    def _orthonormal(self) -> Matrix:
        size, count = len(self.mixing), len(self.knots)
        triangle = np.linalg.qr(self(self.values) * np.sqrt(self.shares)[:, None], mode="r")
        doses = np.append(self.knots, self.values[0])[:size]
        simple = np.column_stack([np.ones(size), self._scaled(doses), np.arange(size) >= count])[:, : self.unsmoothed]
        mixing = np.linalg.solve(triangle, np.linalg.qr(triangle @ simple, mode="complete")[0])
        first, rest = np.split(mixing, [self.unsmoothed], axis=1)
        bends = np.diff(rest[:count], 2, axis=0)
        mixing = np.hstack([first, rest @ np.linalg.eigh(bends.T @ bends)[1]])
        return mixing * np.where(mixing[count - 1] < 0, -1, 1)


def has_mass_at_lowest(shares: Array) -> bool:
    """Returns whether the lowest dose has a heap of rows, given the shares of the distinct doses in order."""
    return bool(shares[0] >= LEAST_MASS and shares[0] > 2 * shares[1:3].max())


def _halved(arms: Multipliers | Array) -> Multipliers:
    """Returns the multipliers with an sd of a half. That is the sd of two arms' effect, so the same priors serve."""
    return tuple(np.round(arms, 6) / 2)


def _distribution(t: PerRow, design: SamplingDesign) -> tuple[Array, Array]:
    values, which = np.unique(t, return_inverse=True)
    return values, np.bincount(which, design.shares(np.ones(len(t))))
