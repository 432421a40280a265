"""The model set up on one data set: its terms, found by a short pilot, and its chains."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri, ndtr

from drcate.compiled.lanes import padded
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.seeds import random_stream
from drcate.core.threads import together
from drcate.nuisance.additive.terms import Terms
from drcate.nuisance.bart.additive_chain import AdditiveChain, SparseForest, run_additive, start_forest
from drcate.nuisance.bart.backfit import NoisePrior
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.levels import start_intercepts
from drcate.nuisance.bart.trees import plant_forest

if TYPE_CHECKING:
    from drcate.nuisance.models import AdditiveBcf

PILOT_SWEEPS = 40
PILOT_DRAWS = 10
NOISE_DF, NOISE_SHARE = 3, 0.9  # as in BART: this share of the prior is below what the pilot leaves
CUT_POINTS = 100


class Regressor:
    """`y` is 0/1 or standardised. Without `t` there is no effect. Only the baseline sees `propensity`."""

    def __init__(
        self,
        model: "AdditiveBcf",
        x: Matrix,
        y: PerRow,
        binary: bool,
        seed: int,
        t: PerRow | None = None,
        propensity: PerRow | None = None,
        factors: Sequence[range] = (),
    ) -> None:
        self._model, self._x, self._y, self._binary, self._factors = model, x, y, binary, factors
        self._t, self._propensity = np.zeros(len(y)) if t is None else t, propensity
        self._trees = model.trees, 0 if t is None else model.effect_trees
        inputs = x if propensity is None else np.column_stack([x, propensity])
        self.cuts = [
            CutPoints(inputs, CUT_POINTS, "quantile"),
            CutPoints(x[:, : 0 if t is None else None], CUT_POINTS, "quantile"),
        ]
        rows = self.cuts[0].rows(inputs)
        self._rows = [rows, rows.of_first(self.cuts[1].variables)]  # the effect's cuts are the baseline's first

        self._use(Terms.of(x, has_effect=t is not None), variance=1.0)
        residual = self._pilot_residual(random_stream(seed, "pilot"))
        if model.interactions:
            self._use(self.terms.with_interactions(x, self._t, y, residual, indexes=not binary), residual.var())
        else:
            self._use(self.terms, residual.var())
        self.rngs = [random_stream(seed, "chain", k) for k in range(model.chains)]
        self.chains = together(functools.partial(self._start_chain, self._trees, rng) for rng in self.rngs)

    def _use(self, terms: Terms, variance: float) -> None:
        self._columns = np.empty(0)  # so that the old columns and the new are never held together
        self.terms, self._columns = terms, terms.columns(self._x, self._t, self._propensity)
        self._noise_prior = NoisePrior(NOISE_DF / 2, float(max(variance, 1e-8) * chdtri(NOISE_DF, NOISE_SHARE) / 2))

    def _pilot_residual(self, rng: Generator) -> PerRow:
        chain, fit = self._start_chain((0, 0), rng), np.zeros(len(self._y))
        for _ in range(PILOT_DRAWS):
            run_additive(chain, 2, rng)
            fit += (chain.response - chain.residual)[: chain.size] / PILOT_DRAWS
        return self._y - (ndtr(fit) if self._binary else fit)

    def _start_chain(self, trees: tuple[int, int], rng: Generator) -> AdditiveChain:
        """The forests join once the terms have had their turn, so that they do not take over what is additive."""
        signs = 2.0 * self._y - 1 if self._binary else np.empty(0)
        response = padded(signs if self._binary else self._y)
        chain = AdditiveChain(
            size=len(self._y),
            blocks=self.terms.blocks(self._columns, self._model.term_scale),
            forests=self._forests((0, 0)),
            intercepts=start_intercepts(self._x, self._factors, prior_sd=2.0),
            signs=signs,
            response=response,
            residual=padded(response),
            noise_prior=self._noise_prior,
            noise_precision=np.ones(1),
            sweeps=np.zeros(1, np.int64),
        )
        run_additive(chain, PILOT_SWEEPS, rng)
        return chain._replace(forests=self._forests(trees))

    def _forests(self, trees: tuple[int, int]) -> tuple[SparseForest, SparseForest]:
        model, size = self._model, len(self._y)
        baseline, effect = (plant_forest(count, model.base, model.power, 1) for count in trees)
        return (
            start_forest(baseline, self._rows[0], size, model.scale, np.empty(0)),
            start_forest(effect, self._rows[1], size, model.effect_scale / 2, 2 * self._t - 1),
        )

    @functools.cached_property
    def _column_of_feature(self) -> tuple[Array, Matrix]:
        """The first column that is made from each feature, and its multiplier in each arm as (features, 2)."""
        feature, arms = self.terms.layout()
        first = np.unique(feature, return_index=True)[1]
        return first, arms.T[first]

    @property
    def holds_features(self) -> bool:
        """Can `features` tell them from the columns? A term of one arm alone is lost in the other arm's rows."""
        return bool(self._column_of_feature[1].all())

    def features(self, which: Array, rows: slice) -> Matrix:
        """Of the training rows. This spares a long table a second copy of them."""
        columns, arms = (part[which] for part in self._column_of_feature)
        values, signed = self._columns[columns, rows], (arms != 1).any(axis=1)
        values[signed] /= arms[signed][:, self._t[rows].astype(int)]
        return values

    def feature_weights(self, coefficients: Matrix) -> Array:
        """From (draws, columns) to each arm's coefficients of the features, as (2, draws, features)."""
        feature, arms = self.terms.layout()
        weights = np.zeros((2, len(coefficients), feature.max() + 1))
        np.add.at(weights.T, feature, (arms[:, None, :] * coefficients).T)
        return weights
