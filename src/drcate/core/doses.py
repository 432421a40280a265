"""A spline in a dose, whose functions are orthonormal under the doses' own distribution."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import Coding, MeanStructure, Multipliers
from drcate.core.dose_scale import ROUNDING, DoseScale, distribution, heaps_among
from drcate.core.sampling import SamplingDesign

LEAST_KNOTS, MOST_KNOTS = 8, 16
LEAST_BESIDE_STEP = 20  # rows on each side of a heap, for the curve to have a level of its own on each
LEAST_NEW = 0.01  # the size of what a spline must add to the line and the heaps


class DoseLayout(NamedTuple):
    """This says where a curve may bend and jump. Each of its `heaps` has a level of its own."""

    knots: Array
    heaps: Array
    steps: Array  # the heaps at which the curve may also go on from another level
    scale: DoseScale


class DoseBasis(Coding):
    """This basis has the functions 1, the dose, the level of each heap, and then ever rougher curves.

    `mixing` makes them from the cubic splines that are 1 at one knot and 0 at the others, the indicators of the heaps,
    the steps, and the dose. The splines are cubic on the layout's scale, and 0 at the heaps.
    """

    def __init__(self, t: PerRow, design: SamplingDesign, layout: DoseLayout, mixing: Matrix) -> None:
        self.knots, self.heaps, self.steps, self.scale = layout
        self.mixing, (self.values, self.shares) = mixing, distribution(t, design)
        self._last: tuple[PerRow, Matrix] | None = None

    @classmethod
    def of(cls, t: PerRow, design: SamplingDesign) -> "DoseBasis":
        """Returns a rich basis, since the curve is smoothed afterwards."""
        heaps = heaps_among(*distribution(t, design))
        others, of_others = t[~np.isin(t, heaps)], design[~np.isin(t, heaps)]
        count = np.clip(round(2.2 * len(others) ** 0.25), LEAST_KNOTS, MOST_KNOTS)
        count = int(min(count, max(4, design.df / 2), max(4, len(others) / 10)))
        knots = np.unique(of_others.quantiles(others, np.linspace(0, 1, count)))
        if len(knots) < count:  # ties have merged some
            distinct = np.unique(others)
            spread = distinct[np.linspace(0, len(distinct) - 1, count - len(knots) + 2).round().astype(int)]
            knots = np.union1d(knots, spread)
        between = np.bincount(np.searchsorted(heaps, others), minlength=len(heaps) + 1)
        steps = heaps[np.minimum(between[1:], between[:-1]) >= LEAST_BESIDE_STEP]
        layout = DoseLayout(knots, heaps, steps, DoseScale.of(others, of_others))
        return cls(t, design, layout, cls(t, design, layout, np.empty((0, 0)))._orthonormal())

    @property
    def unsmoothed(self) -> int:
        """This many of the first functions are never shrunk."""
        return 2 + len(self.heaps)

    @property
    def constant(self) -> Array:
        return np.eye(self.mixing.shape[1])[0]

    def __call__(self, t: PerRow) -> Matrix:
        """Returns the functions at these doses. Beyond the knots they go on in straight lines."""
        if (last := self._last) and last[0] is t:  # a fit asks for its own doses with every batch of draws
            return last[1]
        self._last = t, (functions := self._unmixed(t) @ self.mixing)
        return functions

    def slopes(self, t: PerRow) -> Matrix:
        """Returns the functions' derivatives. At a heap they are those of the doses beside it."""
        return self._spline_slopes(t) @ self.mixing[: len(self.knots)] + self.mixing[-1] / np.ptp(self.knots)

    def is_heap(self, t: PerRow) -> Array:
        return self._at_heaps(t).sum(axis=1) > 0

    def interval(self, t: PerRow, without_heaps: bool = False) -> tuple[PerRow, PerRow]:
        """Returns the share of the doses under each of `t`, and the share up to it."""
        below = np.append(0, np.cumsum(self.shares * ~(without_heaps & self.is_heap(self.values))))
        place = np.searchsorted(self.values, t)
        return below[place] / below[-1], below[place + 1] / below[-1]

    @property
    def from_knots(self) -> Matrix:
        """This gives a smooth curve's coefficients from its values at the knots."""
        return self._unmixing[:, : len(self.knots)]

    @property
    def from_steps(self) -> Matrix:
        """This gives the coefficients of a step of 1 at each of `steps`."""
        return self._unmixing[:, len(self.knots) + len(self.heaps) : -1]

    @functools.cached_property
    def _unmixing(self) -> Matrix:
        return self(self.values).T * self.shares @ self._unmixed(self.values)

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
        places, at_heaps = self.scale(self.knots), self._at_heaps(self.values)
        nodes = np.union1d(self.knots, self.scale.doses_at((places[1:] + places[:-1]) / 2))
        nodes = nodes[~self.is_heap(nodes)]
        nearest = np.searchsorted(self.scale(nodes[1:]) + self.scale(nodes[:-1]), 2 * self.scale(self.values))
        shares = np.bincount(nearest, self.shares * ~at_heaps.any(axis=1), len(nodes))
        functions, root = self(np.append(nodes, self.heaps)), np.sqrt(np.append(shares, self.shares @ at_heaps) + 1e-6)
        return functions, np.linalg.pinv(functions * root[:, None]) * root

    def _unmixed(self, t: PerRow) -> Matrix:
        inside, at_heaps = t.clip(self.knots[0], self.knots[-1]), self._at_heaps(t)
        splines = self._spline(self.scale(inside)) + (t - inside)[:, None] * self._spline_slopes(inside)
        elsewhere, line = ~at_heaps.any(axis=1, keepdims=True), (t - self.knots[0]) / np.ptp(self.knots)
        return np.column_stack([splines * elsewhere, at_heaps, (t[:, None] > self.steps) * elsewhere, line])

    def _at_heaps(self, t: PerRow) -> Array:
        """Returns (doses, heaps). A typed dose finds its heap despite rounding, as does one beyond the last heap."""
        gaps = np.abs(self.values[:, None] - self.heaps)
        nearest = np.where(gaps > 0, gaps, np.inf).min(axis=0)
        reach = np.minimum(nearest / 2, ROUNDING[-1] * np.ptp(self.knots))
        return np.abs(t.clip(self.values[0], self.values[-1])[:, None] - self.heaps) <= reach

    def _spline_slopes(self, t: PerRow) -> Matrix:
        inside = t.clip(self.knots[0], self.knots[-1])
        return self._spline(self.scale(inside), 1) * self.scale.slopes(inside)[:, None]

    @functools.cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import

        return CubicSpline(self.scale(self.knots), np.eye(len(self.knots)))

    def _orthonormal(self) -> Matrix:
        triangle = np.asarray(np.linalg.qr(self._unmixed(self.values) * np.sqrt(self.shares)[:, None], mode="r"))
        each, count = np.eye(triangle.shape[1]), len(self.knots)

        def orthonormal(functions: Matrix) -> Matrix:
            return functions @ np.linalg.inv(np.linalg.qr(triangle @ functions, mode="r"))

        heaps, steps = np.split(each[count:-1], [len(self.heaps)])
        first = orthonormal(np.column_stack([each[:count].sum(axis=0) + heaps.sum(axis=0), each[-1], *heaps]))
        splines = np.column_stack([orthonormal(each[:, :count]), *steps])
        splines -= first @ (triangle @ first).T @ triangle @ splines
        _, sizes, directions = np.linalg.svd(triangle @ splines, full_matrices=False)
        rest = splines @ directions[sizes > LEAST_NEW].T / sizes[sizes > LEAST_NEW]
        at_knots = self._unmixed(self.knots)
        bends = np.diff(at_knots @ rest, 2, axis=0)
        mixing = np.hstack([first, rest @ np.linalg.eigh(bends.T @ bends)[1]])
        return mixing * np.where(at_knots[-1] @ mixing < 0, -1, 1)


def _halved(arms: Multipliers | Array) -> Multipliers:
    """Returns the multipliers with an sd of a half. That is the sd of two arms' effect, so the same priors serve."""
    return tuple(np.round(arms, 6) / 2)
