"""Is the heterogeneity real? The result of `Effects.validate`, and how it is made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError
from drcate.core.ranks import uniform_scores
from drcate.core.sampling import SamplingDesign, numbered
from drcate.core.seeds import derive_seed, random_stream
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.held_out import held_out_effect, held_out_means, held_out_notes, held_out_parts
from drcate.estimator.reporting.intervals import with_limits
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import NuisanceDraws
from drcate.inference.projection import multiplier, normal_multiplier
from drcate.output.rounding import p_statement
from drcate.output.tables import rounded

PARTS, FIRST_TESTED = 5, 2
ALL_HALF_SAMPLES = 1000  # shared among the splits
LEAST_ROWS_IN_AN_ARM = 25
LEAST_CLUSTERS = 10
MEASURES = ["calibration of the average", "calibration of the heterogeneity", "AUTOC", "Qini"]
HALF_SAMPLES = 200
SHARES = np.arange(1, 21) / 20  # of the rows, at which the curve is given


class Estimates(NamedTuple):
    values: Array
    stderrs: Array


@dataclass(frozen=True, repr=False)
class Validation:
    """How well effects that were predicted without a row describe that row. Print it, or read its fields.

    Attributes
    ----------
    table : data frame
        Two calibration slopes, which are 1 for a calibrated fit, and two measures of the gain from treating rows in
        the predicted order: AUTOC stresses the first rows, and Qini the middle ones. These are the measures of R's grf.
        Each p-value is one-sided, against 0.
    curve : data frame
        For the share of the rows with the largest predictions, their average effect less that of all rows.
    rows : int
        How many rows were held out in each split.
    alpha : float
        The level of the test.
    notes : list of str
        Any caution about how the rows were held out.

    Examples
    --------
    >>> validation = fit.validate()
    >>> validation.rows, validation.table.shape
    (600, (4, 5))
    """

    table: pd.DataFrame
    curve: pd.DataFrame
    rows: int
    alpha: float
    notes: list[str]

    @property
    def p_value(self) -> float:
        """The table's three tests of heterogeneity as one, by Simes's rule, against predictions that say nothing."""
        return simes(self.table["p_value"].to_numpy()[1:])

    @property
    def rejects(self) -> bool:
        """Whether `p_value` is below `alpha`, so that the heterogeneity appears to be real."""
        return self.p_value < self.alpha

    def in_words(self) -> str:
        """The verdict, as a sentence.

        Returns
        -------
        str
            It ends with any notes.

        Examples
        --------
        >>> print(validation.in_words())
        Predictions for 600 held-out rows find real heterogeneity (p < 0.0001).
        """
        verdict = "find real heterogeneity" if self.rejects else "do not show that the heterogeneity is real"
        sentences = [f"Predictions for {self.rows} held-out rows {verdict} ({p_statement(self.p_value)})."]
        tests = self.table["p_value"].iloc[1:]
        if tests.min() < self.alpha and not self.rejects:
            sentences.append(
                f"Taken alone, the test by {tests.idxmin()} suggests that it is ({p_statement(tests.min())}), but "
                "that is the best of three."
            )
        return " ".join([*sentences, *self.notes])

    def __repr__(self) -> str:
        return f"{self.in_words()}\n{rounded(self.table).rename_axis(None).to_string()}"


def validate_fit(fit: DoublyRobustFit, recipe: FitRecipe, alpha: float) -> Validation:
    _check(fit)
    normal_multiplier(alpha)  # which checks it, before the long part
    means = held_out_means(fit.sample, fit, recipe)
    splits = [_of_split(fit, recipe, means, derive_seed(fit.seed, "split", k)) for k in range(recipe.basis.splits)]
    estimates, designs, tested = zip(*splits, strict=True)
    df = min(design.df for design in designs)
    rows = with_limits(*pooled(estimates), multiplier(alpha, df), "estimate")
    table = rows[:4].set_axis(pd.Index(MEASURES, name="measure"))
    table["p_value"] = stdtr(df, -table["estimate"] / table["stderr"]).fillna(1)
    curve = rows[4:].set_axis(pd.Index(SHARES, name="share"))
    return Validation(table, curve, round(np.mean(tested)), alpha, held_out_notes(recipe))


def _of_split(
    fit: DoublyRobustFit, recipe: FitRecipe, means: NuisanceDraws, seed: int
) -> tuple[Estimates, SamplingDesign, int]:
    """Returns the estimates of one split, with the design and the number of the tested rows.

    Each part is predicted from the parts before it. If parts predicted each other, their errors would correlate.
    """
    sample, treatment = fit.sample, fit.treatment
    part = sample.design.fold_numbers(sample.t, PARTS, seed)
    average, deviation, priority = np.zeros((3, len(sample)))
    for k in range(FIRST_TESTED, PARTS):
        test = np.flatnonzero(part == k)
        predicted = held_out_effect(fit, recipe, means, np.flatnonzero(part < k), test)
        average[test] = sample.design[test].mean(predicted)
        deviation[test] = (predicted - average[test]) * (np.ptp(predicted) > 0)
        priority[test] = uniform_scores(predicted)

    tested = np.flatnonzero(part >= FIRST_TESTED)
    t, means = sample.t[tested], means.map(lambda values: values[:, tested])
    parts = held_out_parts(fit, sample[tested], means)
    # Strata can only lower the SEs, and the held-out rows may have one cluster in some.
    design = sample.design.without_strata()[tested]
    (t_residual,), (residual, effect, scores) = treatment.treatment_residual(t, means.propensity), parts
    slopes = calibration(residual + t_residual * effect, t_residual, average[tested], deviation[tested], design)
    halves = ALL_HALF_SAMPLES // recipe.basis.splits
    gains = ranking(scores, priority[tested], design, random_stream(seed, "halves"), halves)
    return Estimates(*np.hstack([slopes, gains])), design, len(tested)


def _check(fit: DoublyRobustFit) -> None:
    design = fit.sample.design
    if not fit.sample.v.shape[1]:
        raise DrcateError("There is no heterogeneity to validate, because the fit has no modifiers. Give some.")
    if min(design.count(fit.assignment == arm) for arm in (0, 1)) < LEAST_ROWS_IN_AN_ARM:
        raise DrcateError(f"Validation needs {LEAST_ROWS_IN_AN_ARM} rows in each arm. Use heterogeneity_test().")
    if design.cluster_count < LEAST_CLUSTERS:
        raise DrcateError(f"Validation holds out whole clusters, and needs {LEAST_CLUSTERS}. Use heterogeneity_test().")


def calibration(
    y_residual: PerRow, t_residual: PerRow, average: PerRow, deviation: PerRow, design: SamplingDesign
) -> Estimates:
    """Regresses the outcome's residual on the treatment's, times the average prediction and times the rest.

    The SEs are HC3's, by cluster if there are any. A slope is NaN if its predictions are all 0.
    """
    root = np.sqrt(design.row_weights(len(y_residual)))
    columns = (root * t_residual)[:, None] * np.column_stack([average, deviation])
    solver = np.linalg.pinv(columns)
    slopes = solver @ (root * y_residual)
    leverage = design.cluster_sums(np.sum(columns * solver.T, axis=1))
    misfit = (root * y_residual - columns @ slopes) / (1 - leverage).clip(min=0.05)
    stderrs = np.sqrt(np.diag(design.covariance_of_totals(solver.T * misfit[:, None])))
    return Estimates(*np.where(columns.any(axis=0), [slopes, stderrs], np.nan))


def pooled(splits: Sequence[Estimates]) -> Estimates:
    """Pools several splits of the same rows. The ratio of an estimate to its SE is the mean of the splits' ratios.

    A mean varies no more than its terms do, however they are correlated, so the tests keep their level.
    """
    values, stderrs = np.swapaxes(splits, 0, 1)
    known = np.isfinite(values) & (stderrs > 0)
    weights = np.divide(1, stderrs, out=np.zeros(stderrs.shape), where=known)
    with np.errstate(invalid="ignore"):
        both = np.array([np.sum(weights * np.nan_to_num(values), axis=0), known.sum(axis=0)]) / weights.sum(axis=0)
    return Estimates(*np.where(known.any(axis=0), both, [values[0], stderrs[0]]))


def simes(p_values: Array) -> float:
    """Returns the p-value of several positively correlated tests of one hypothesis."""
    return float(np.min(np.sort(p_values) * len(p_values) / np.arange(1, len(p_values) + 1)))


def ranking(
    scores: PerRow,
    priorities: PerRow,
    design: SamplingDesign,
    rng: np.random.Generator,
    half_samples: int = HALF_SAMPLES,
) -> Estimates:
    """Returns AUTOC, Qini, and then the curve at SHARES. The SEs are from half samples of the clusters."""
    order = np.argsort(-priorities, kind="stable")
    scores, ties, weights = scores[order], numbered(-priorities[order]), design.row_weights(len(scores))[order]
    halves = design.half_samples(len(scores), half_samples, rng)
    of_halves = [_rank_weighted(scores, ties, half[order]) for half in halves if half.any()]
    return Estimates(_rank_weighted(scores, ties, weights), np.std(of_halves, axis=0, ddof=1))


def _rank_weighted(scores: PerRow, ties: Array, weights: PerRow) -> Array:
    """Takes rows in falling order of priority. The curve is the mean score of the first rows, less that of all."""
    scores, ties, weights = scores[weights > 0], ties[weights > 0], weights[weights > 0] / weights.sum()
    pooled = np.bincount(ties, weights * (scores - weights @ scores))[ties] / np.bincount(ties, weights)[ties]
    share = weights.cumsum()
    curve = (weights * pooled).cumsum() / share * (ties[0] != ties[-1])
    return np.array([weights @ curve, weights @ (share * curve), *np.interp(SHARES, share, curve)])
