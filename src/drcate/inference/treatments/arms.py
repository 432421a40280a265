"""A treatment with arms, which are numbered from 0. The paper's two arms are a contrast of them."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import TargetPopulation
from drcate.core.errors import DrcateError
from drcate.core.sample import Sample
from drcate.core.threads import together
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes, TakeDraws
from drcate.inference.treatments.treatment import FitMean, Ratio, ScoreWeights, Target, Terms, Treatment

LEAST_CHANCE = 1e-12
POOLED_ROWS = 10  # an arm with so many effective rows is half judged by the noise of all the arms


def least_chances(sample: Sample) -> Array:
    """Returns each arm's share, over the root of its effective size.

    That is where Ionides (2008) truncates importance weights: a larger weight adds more variance than it removes bias.
    """
    design = sample.design
    arms = sample.coding(sample.t).T
    return np.array(
        [design.mean(arm) * np.sqrt(design.rows_that_share(arm) / design.effective_rows(arm)) for arm in arms]
    )


class Arms(Treatment):
    """The propensity holds each arm's chance.

    The further terms of its score are those of the overlap population, and the odds of each arm against the row's own,
    which weight a row to resemble that arm.
    """

    least_mean_square = 4 + 1e-9  # that of a fair coin, with room for rounding

    def weights(self, t: PerRow, propensity: Array, target: Target = "all") -> ScoreWeights:
        chances = self.of_each_arm(propensity)
        if target == "all":
            return ScoreWeights(None, 1 / self.bounded(self.coding.at(t, chances)))
        if target == "overlap":
            return ScoreWeights(*self._overlap_weights(t, chances))
        population = chances[self._arm_of(target)]
        return ScoreWeights(population, population / self.bounded(self.coding.at(t, chances)))

    def _overlap_weights(self, t: PerRow, chances: Array) -> tuple[Array, Array]:
        """Returns the generalised overlap weights of Li and Li (2019), which need no clipping, as h and w."""
        chances = chances.clip(min=LEAST_CHANCE)
        overlap = 1 / np.sum(1 / chances, axis=0)
        return overlap, overlap / self.coding.at(t, chances)

    def of_each_arm(self, propensity: Array) -> Array:
        return propensity

    def zero_terms(self, rows: int) -> dict[str, Array]:
        arms = self.coding.arms
        shapes = {"overlap": (), "overlap_outcome": (arms,), "overlap_correction": ()}
        shapes |= dict.fromkeys(("odds", "odds_correction"), (arms,))
        return super().zero_terms(rows) | {name: np.zeros((*shape, rows)) for name, shape in shapes.items()}

    def add_terms(self, sums: Terms, response: Array, t: PerRow, draws: NuisanceDraws) -> None:
        residual, chance = self.residual(response, t, draws.outcome), self.coding.at(t, draws.propensity)
        overlap, balancing = self._overlap_weights(t, draws.propensity)
        # The odds are clipped only from above: raising those of many far-off rows would outweigh the near ones.
        inverse = 1 / chance.clip(min=max(self.clip, LEAST_CHANCE))
        sums["outcome"][:] += draws.outcome.sum(axis=1)
        sums["correction"][:] += np.sum(residual / self.bounded(chance), axis=0)
        sums["overlap"][:] += np.sum(overlap, axis=0)
        sums["overlap_outcome"][:] += np.einsum("adr,dr->ar", draws.outcome, overlap)
        sums["overlap_correction"][:] += np.sum(residual * balancing, axis=0)
        sums["odds"][:] += np.einsum("adr,dr->ar", draws.propensity, inverse)
        sums["odds_correction"][:] += np.einsum("adr,dr->ar", draws.propensity, inverse * residual)

    def ratios(self, t: PerRow, terms: Terms, target: Target) -> list[Ratio]:
        if target == "all":
            return super().ratios(t, terms, target)
        if target == "overlap":
            scores = self.means @ self.arm_scores(t, terms["overlap_outcome"], terms["overlap_correction"])
            return [Ratio(scores, np.broadcast_to(terms["overlap"], scores.shape))]
        # The target's own arm needs no model. For another arm, the odds are scaled to a sum of 1.
        arm, in_arm, needs_model = self._arm_of(target), self.means @ self.coding(t).T, self.extrapolates(target)
        odds, correction = (
            np.broadcast_to(terms[name], terms["outcome"].shape)[arm] for name in ("odds", "odds_correction")
        )
        in_target, needs_model = np.broadcast_to(1.0 * (t == arm), in_arm.shape), needs_model[:, None]
        return [
            Ratio(in_target * np.where(needs_model, self.means @ terms["outcome"], terms["response"]), in_target),
            Ratio(in_arm * correction * needs_model, in_arm * np.where(needs_model, odds, 1)),
        ]

    def extrapolates(self, target: Target) -> Array:
        if target in ("all", "overlap"):
            return np.full(len(self.means), target == "all")
        return self._compared != self._arm_of(target)

    @property
    def _compared(self) -> Array:
        """This is the arm that each mean is of."""
        return self.means.argmax(axis=1)

    def _arm_of(self, target: Target) -> int:
        return int(self._compared[("control", "treated").index(target)] if isinstance(target, str) else target)

    def fit_propensity(self, fit_mean: FitMean, train: Sample, at: Sample) -> TakeDraws:
        """Fits each arm against the rest, and scales the chances to a sum of 1, so the arms' order plays no part."""
        samples = list(map(train.with_treatment, train.treatment_responses))
        if len(samples) == 1:
            take_second = fit_mean(samples[0], "", 0)
            return lambda count: _with_complement(take_second(count))
        parts = together(partial(fit_mean, sample, str(arm), 0) for arm, sample in enumerate(samples))

        def take(count: int) -> Array:
            chances = np.concatenate(together(partial(part, count) for part in parts))
            return chances / chances.sum(axis=0).clip(min=1e-300)

        return take

    def two_arm_samples(self, train: Sample, model: str) -> list[Sample]:
        return list(map(train.with_treatment, self.coding(train.t).T))

    def can_be_fitted_to(self, t: PerRow) -> bool:
        return np.array_equal(np.unique(t), np.arange(self.coding.arms))

    def bounded(self, propensity: Array) -> Array:
        return propensity.clip(max(self.clip, LEAST_CHANCE), 1 - self.clip)

    def times_clipped(self, propensity: Array) -> PerRow:
        return np.sum(propensity.min(axis=0) < self.clip, axis=0)

    def chances(self, propensity: Matrix) -> Matrix:
        return self.of_each_arm(propensity)[self._compared]

    def lack_of_overlap(self, sample: Sample, propensity: Matrix) -> Matrix:
        lack = 1 - self.chances(propensity) / least_chances(sample)[self._compared, None]
        return 0 * lack if self.is_known else np.maximum(lack, sample.never_given[self._compared])

    def remainders(self, sample: Sample) -> Array:
        """Each model misses a term of up to about root(log(p) / n), and the bias is the product of the two."""
        rows = np.array([sample.design.effective_rows(sample.t == arm) for arm in self._compared])
        return np.log(max(1, sample.x.shape[1])) / rows * (not self.is_known)

    def unseen_variances(self, sample: Sample, terms: Terms) -> PerRow:
        """A small arm may have had no event, or no large amount. Its residuals are then too small, as is its mean."""
        t, fitted, design = sample.t.astype(int), self.coding.at(sample.t, terms["outcome"]), sample.design
        squares = (terms["response"] - fitted) ** 2
        weights = design.weighted(self.weights(t, terms["propensity"]).balancing)
        rows = np.bincount(t, weights) ** 2 / np.bincount(t, weights**2)
        if sample.has_binary_outcome:
            expected, trust = _variances_of_events(sample, fitted, 2 / (rows + 4)[t]), np.ones(len(rows))
        else:
            expected, trust = np.full(len(t), squares.mean()), POOLED_ROWS / (POOLED_ROWS + rows)
        seen, due = (np.bincount(t, weights**2 * values) for values in (squares, expected))
        return expected * (trust * (1 - seen / due.clip(min=1e-300)).clip(min=0))[t]

    def assignment(self, t: PerRow) -> PerRow:
        return np.select([t == arm for arm in self._compared], list(range(len(self.means))), -1)

    def precision(self, propensity: Matrix) -> PerRow:
        return 1 / (np.sum(self.contrasts**2, axis=0) @ (1 / self.of_each_arm(propensity).clip(min=LEAST_CHANCE)))

    def representer_square(self, t: PerRow, propensity: Matrix) -> Matrix:
        return self.contrasts**2 @ (1 / self.bounded(self.of_each_arm(propensity)))

    def directions(self, level: Array) -> tuple[Matrix, Matrix]:
        root = np.sqrt(level)  # the noise of an arm's scores is about inversely proportional to this
        others = np.linalg.qr(root[:, None], mode="complete")[0][:, 1:]
        return others.T * root, others / root[:, None]


@dataclass(frozen=True, eq=False)
class TwoArms(Arms):
    """This is arm 1 against arm 0, by compiled loops. Its propensity and its odds need only one function each."""

    pair: Matrix | None = field(default_factory=lambda: np.eye(2))

    def of_each_arm(self, propensity: Array) -> Array:
        return _with_complement(propensity)

    def scores(
        self, response: Array, t: PerRow, draws: NuisanceDraws, target: TargetPopulation = "all"
    ) -> PseudoOutcomes:
        from drcate.inference.treatments import fused  # numba is slow to import

        arrays, scores = _as_compiled(response, t, draws), np.empty(draws.propensity.shape)
        if target == "overlap":
            fused.fill_overlap_scores(scores[0], weights := np.empty(scores.shape[1:]), *arrays)
            return PseudoOutcomes(scores, weights)
        if fused.fill_scores(scores[0], *arrays, float(self.clip)):
            raise DrcateError(
                "A draw gives a row no chance of the treatment it had, so its pseudo-outcome is infinite. "
                "Set clip above 0, or use overlap weighting."
            )
        return PseudoOutcomes(scores)

    def zero_terms(self, rows: int) -> dict[str, Array]:
        return super().zero_terms(rows) | {name: np.zeros((1, rows)) for name in ("odds", "odds_correction")}

    def add_terms(self, sums: Terms, response: Array, t: PerRow, draws: NuisanceDraws) -> None:
        from drcate.inference.treatments.fused import add_terms  # numba is slow to import

        names = "outcome", "correction", "overlap", "overlap_outcome", "overlap_correction", "odds", "odds_correction"
        terms = tuple(term for name in names for term in np.atleast_2d(sums[name]))
        if [term.shape for term in terms] != [t.shape] * 9:
            raise ValueError(f"The sums are not those of {len(t)} rows")
        add_terms(terms, *_as_compiled(response, t, draws), max(float(self.clip), LEAST_CHANCE))

    def fit_propensity(self, fit_mean: FitMean, train: Sample, at: Sample) -> TakeDraws:
        return fit_mean(train, "", 0)

    def times_clipped(self, propensity: Array) -> PerRow:
        (e,) = propensity
        if self.clip <= e.min() and e.max() <= 1 - self.clip:  # the usual case, at a third of the cost
            return np.zeros(e.shape[-1])
        return ((e < self.clip) | (e > 1 - self.clip)).sum(axis=0)

    def treatment_residual(self, t: PerRow, propensity: Matrix) -> Matrix:
        return t - propensity


def _variances_of_events(sample: Sample, risk: PerRow, least: PerRow) -> PerRow:
    """Returns the squared residuals that the risks lead one to expect, allowing for any sampling by the outcome.

    No arm's average risk is taken to be nearer to 0 or 1 than `least`, which is that of Agresti and Coull.
    """
    t, y, weights = sample.t.astype(int), sample.y.astype(int), sample.design.row_weights(len(sample))
    average = (np.bincount(t, weights * risk) / np.bincount(t, weights))[t]
    risk = (risk + average.clip(least, 1 - least) - average).clip(0, 1)
    usual = np.bincount(y, weights, 2) / np.bincount(y, minlength=2).clip(min=1)
    return risk * (1 - risk) * (risk * usual[0] + (1 - risk) * usual[1]) / usual[y]


def _with_complement(chance: Array) -> Array:
    return np.concatenate([1 - chance, chance])


def _as_compiled(response: Array, t: PerRow, draws: NuisanceDraws) -> tuple[Array, Array, Array, Array, Array]:
    """Returns y, t, e, m0 and m1 in the one layout that the compiled loops take. Those check no index, so this does."""
    response, shape = np.atleast_2d(response), (draws.count, len(t))
    shapes = response.shape, draws.propensity.shape, draws.outcome.shape
    if shapes not in [(of_response, (1, *shape), (2, *shape)) for of_response in (shape, (1, len(t)))]:
        raise ValueError(f"The response and the draws have the shapes {shapes}, for {shape}")
    arrays = response, t, *draws.propensity, *draws.outcome
    y, t, e, m0, m1 = (np.require(array, np.float64, ("C", "W")) for array in arrays)
    return y, t, e, m0, m1
