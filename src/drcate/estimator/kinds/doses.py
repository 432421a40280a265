"""The fits of a dose: its smoothed curve, one dose against another, and the average slope."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from drcate.checks.overlap import CORRELATION, Overlap, correlations, lack_data, overlap_along
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import ALPHA, CONTRAST_FOLDER, SLOPE_FOLDER
from drcate.core.doses import DoseBasis
from drcate.core.errors import DrcateError, listing
from drcate.estimator.fitted import Comparison, Fitted
from drcate.estimator.fitting.assembly import assemble_contrast
from drcate.estimator.kinds.effect import FittedEffect
from drcate.estimator.questions.outcomes import ConditionalMeans
from drcate.estimator.reporting.intervals import with_limits
from drcate.estimator.reporting.summary import Overview, Section
from drcate.inference.projection import Projection, WaldTest, multiplier, wald_test_of_zero
from drcate.inference.smoothing import Smoother, smoother_for
from drcate.inference.treatments.dose import Dose
from drcate.inputs import columns
from drcate.inputs.frames import as_series, check_complete
from drcate.inputs.treatments import ArmLabels
from drcate.output.rounding import p_statement, plain

USUAL_DOSES, SHOWN_RANGE = 100, (0.025, 0.975)
SUMMARY_QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
WAVES = (1, 2, 4, 8)  # in each of the tests of flatness, which share the level
POOR_SHARE = 0.4  # of the rows, that the weights leave as effective ones
OF_OVERLAP = (
    "For each range of doses. Where the mean weight is far from 1, or few rows are effective, the curve rests on the "
    "outcome model."
)


class FittedDoseEffect(FittedEffect):
    """Its treated rows are those whose outcome counts for the effect, and its controls count against it."""

    cause_of_bias = "the bias of smoothing"

    @property
    def amounts(self) -> dict[str, PerRow]:
        return {self.data.treatment.name: self.fit.sample.t}

    def treatments(self) -> dict[str, Array]:
        return {"arm": self.fit.sample.t}

    def overlap(self, weights: PerRow) -> Overlap:
        """The fields that are about propensities stay blank."""
        return Overlap.of(self.fit, weights, np.full(len(weights), np.nan), 0.0)

    def overlap_section(self, overlap: Overlap) -> Section:
        capped = f"{overlap.clipped_share:.2%} of the draws, in {overlap.clipped_rows} rows"
        rows = f"{overlap.effective_treated:.0f} that count for the effect; {overlap.effective_control:.0f} against it"
        return Section("Overlap", "check", {"Capped weights": capped, "Effective rows": rows})

    def inherited(self, warnings: list[str]) -> list[str]:
        """Only the whole curve checks the weights along the dose."""
        return warnings


class FittedSlope(FittedDoseEffect):
    name = "The average slope"
    plural = "average slopes"

    @property
    def arms(self) -> ArmLabels:
        raise DrcateError(
            "A slope has no arms to give means or a ratio of, or to choose between. Use the contrast of two doses."
        )

    def in_range(self, effects: Any) -> Any:
        return effects

    @property
    def cause(self) -> str:
        return f"one more unit of {self.data.treatment.name}"


@dataclass(frozen=True, eq=False)
class FittedDose(Fitted):
    summary_class = Overview
    balance_measure = CORRELATION
    tables = ("curve",)

    pair: Array | None = None  # two doses, whose contrast takes the average slope's place among the comparisons

    @property
    def arms(self) -> ArmLabels:
        raise DrcateError("A dose has no arms. Use the contrast of two doses.")

    @property
    def amounts(self) -> dict[str, PerRow]:
        return {self.data.treatment.name: self.fit.sample.t}

    @property
    def basis(self) -> DoseBasis:
        return cast(DoseBasis, self.fit.sample.coding)

    @functools.cached_property
    def smoother(self) -> Smoother:
        """It ignores the coefficients' correlations, or it would fit itself to their noise and understate its SEs."""
        rough = self.fit.ate
        noise = np.diag(np.diag(rough.covariance)) if self.fit.allows_for_luck else rough.covariance
        return smoother_for(rough.coefficients, noise, self.basis)

    @functools.cached_property
    def curve(self) -> Projection:
        """This is the population's smoothed curve, as coefficients of the basis."""
        (matrix, allowance), rough = self.smoother, self.fit.ate
        bootstrap, posterior = matrix @ np.array([rough.bootstrap_covariance, rough.posterior_covariance]) @ matrix.T
        unseen = matrix @ np.broadcast_to(rough.unidentified_covariance, matrix.shape) @ matrix.T
        return Projection(matrix @ rough.coefficients, bootstrap, posterior, 0, allowance + unseen, rough.df)

    def usual_doses(self) -> Array:
        """Returns any heaps, and doses that are evenly spaced on the curve's scale where most other rows are."""
        t, design, basis = self.fit.sample.t, self.fit.sample.design, self.basis
        spread = ~basis.is_heap(t)
        ends = design[spread].quantiles(t[spread], np.array(SHOWN_RANGE))
        low, high = basis.scale(ends)
        grid = basis.scale.doses_at(np.linspace(low, high, USUAL_DOSES)).clip(*ends)
        return np.union1d(basis.heaps, grid[~self._lack_data(grid) & ~basis.is_heap(grid)])

    def table(self, doses: Array, v: Matrix | None, of_slope: bool, alpha: float, simultaneous: bool) -> pd.DataFrame:
        """Returns the curve or its slope, for the population or for each row of modifiers."""
        functions, pointwise = (
            self.basis.slopes(doses) if of_slope else self.basis(doses),
            multiplier(alpha, self.curve.df),
        )
        in_range = np.asarray if of_slope else self.data.in_range
        if v is None:
            critical = self.curve.band_multiplier(functions, alpha) if simultaneous else pointwise
            return with_limits(*self.curve.moments(functions), critical, "mean", in_range).set_axis(
                pd.Index(doses, name="dose")
            )
        weights, allowance = functions @ self.smoother.matrix, functions @ self.smoother.allowance @ functions.T
        means, stderrs = self._means.moments(weights, v)
        bands = [self._means.band_multiplier(weights, row[None], allowance, alpha) for row in v if simultaneous]
        stderrs = np.sqrt(stderrs**2 + np.diag(allowance).clip(min=0))
        table = with_limits(
            means.ravel(), stderrs.ravel(), np.repeat(bands, len(doses)) if bands else pointwise, "mean", in_range
        )
        table.index = pd.MultiIndex.from_product([range(len(v)), doses], names=["row", "dose"])
        return table.droplevel("row") if len(v) == 1 else table

    @functools.cached_property
    def _means(self) -> ConditionalMeans:
        return ConditionalMeans(self.fit)

    def contrast(self, pair: Array) -> FittedDoseEffect:
        """Returns the second of two doses against the first."""
        return self._between(FittedDoseEffect, self.basis(pair), list(map(columns.label, pair)))

    def average_slope(self) -> FittedDoseEffect:
        """It is over the doses of the rows that are in no heap. Those are a sample, so each joins its row's score."""
        t, design = self.fit.sample.t, self.fit.sample.design
        shares, slopes = design.shares(~self.basis.is_heap(t)), self.basis.slopes(t)
        mean, at_rows = shares @ slopes, slopes @ self.curve.coefficients
        scores = (
            mean @ self.smoother.matrix @ (self.fit.terms["outcome"] + self.basis(t).T * self.fit.terms["correction"])
        )
        of_scores = design.shares(np.ones(len(t))) * (scores - design.mean(scores))
        influences = np.column_stack([of_scores, of_scores + shares * (at_rows - shares @ at_rows)])
        alone, together = np.diag(covariance := design.covariance_of_totals(influences))
        # A group's share of the covariance is not known here, so it never shortens a group's interval.
        further = max(together - alone, together + alone - 2 * covariance[0, 1])
        slope = self._between(FittedSlope, np.array([0 * mean, mean]), [], further)
        ate = replace(
            slope.fit.ate,
            bootstrap_covariance=slope.fit.ate.bootstrap_covariance * together / (alone or 1),
            unidentified_covariance=np.atleast_2d(mean @ self.curve.unidentified_covariance @ mean),
        )
        return replace(slope, fit=replace(slope.fit, ate=ate))

    def _between(
        self, kind: type[FittedDoseEffect], functions: Matrix, labels: list[str], further_variance: float = 0.0
    ) -> FittedDoseEffect:
        matrix, allowance = self.smoother
        values, vectors = np.linalg.eigh(functions @ allowance @ functions.T + np.diag([0, further_variance]))
        fit = assemble_contrast(self.fit, functions @ matrix, vectors * np.sqrt(values.clip(min=0)))
        return kind(self.data, fit, replace(self.recipe, treatment=fit.treatment), ArmLabels.plain(labels))

    def comparisons(self) -> list[Comparison]:
        if self.pair is None:
            return [Comparison(self.average_slope(), SLOPE_FOLDER, {})]
        return [Comparison(self.contrast(self.pair), f"{CONTRAST_FOLDER}1", {})]

    def contrasting(self, dose: float, against: float) -> Self:
        return replace(self, pair=as_pair(dose, against))

    def flatness_test(self) -> WaldTest:
        """Tests the unsmoothed curve's first waves in the dose's rank, which no extreme dose can decide."""
        ate, basis = self.fit.ate, self.basis
        counts = sorted({min(count, len(ate.coefficients) // 2) for count in WAVES})
        waves = np.cos(np.pi * np.outer(np.arange(1, counts[-1] + 1), np.mean(basis.interval(basis.values), axis=0)))
        weights = (waves * basis.shares) @ basis(basis.values) * (1 - basis.constant)
        found, covariance = weights @ ate.coefficients, weights @ ate.covariance @ weights.T
        df = min(ate.df, self.fit.resample_count - 1)
        tests = [wald_test_of_zero(found[:count], covariance[:count, :count], df) for count in counts]
        best = min((test for test in tests if not np.isnan(test.p_value)), key=lambda test: test.p_value)
        return best._replace(p_value=min(1.0, len(tests) * best.p_value))

    def about_doses(self, doses: Array) -> list[str]:
        t, name = self.fit.sample.t, self.data.treatment.name
        if not (beyond := self._lack_data(doses)).any():
            return []
        return [
            f"Outside the fit's data: {name} = {listing(plain(dose, 4) for dose in doses[beyond])}. The doses "
            f"run from {plain(t.min(), 4)} to {plain(t.max(), 4)}, and hardly any is near. The curve there is "
            "extrapolated, and its interval may not hold."
        ]

    def _lack_data(self, doses: Array) -> Array:
        t, basis = self.fit.sample.t, self.basis
        is_far = lack_data(basis.scale(doses), basis.scale(t[~basis.is_heap(t)])) & ~basis.is_heap(doses)
        return is_far | (doses < t.min()) | (doses > t.max())

    @property
    def _weights(self) -> PerRow:
        return self.fit.treatment.weights(self.fit.sample.t, self.fit.scores.propensity).balancing

    def findings(self) -> dict[str, Any]:
        data, sample, design, basis = self.data, self.fit.sample, self.fit.sample.design, self.basis
        doses, capped = np.unique(design.quantiles(sample.t, SUMMARY_QUANTILES)), self.fit.scores.means["clipped"]
        cap, name = cast(Dose, self.fit.treatment).cap, data.treatment.name
        of_heaps = [
            f"{design.mean(sample.t == heap):.0%} of the rows have {name} = {plain(heap, 4)}. The curve may jump "
            "there. Its slopes are those beside it, and the average slope is over the other rows' doses."
            for heap in basis.heaps
        ]
        contrasts = [] if self.pair is None else [self.contrast(self.pair)]
        return {
            "title": f"Effect of the dose {name} on {data.outcome_in_words}",
            "estimand": data.estimand(
                "The curve is the whole population's mean outcome if everyone had that dose. Its intervals are "
                "checked by simulation, and the paper's theorem does not cover them."
            ),
            "facts": {
                **{effect.name: effect.average_in_words() for effect in contrasts},
                **self._between_quartiles(),
                "Average slope": self.average_slope().average_in_words(),
                "Test of no effect": f"{p_statement(self.flatness_test().p_value)} (that the curve is flat)",
                "Effective rows": f"{design.effective_rows(self._weights):.0f}, after weighting",
                "Capped weights": f"{design.mean(capped):.2%} of the draws, in {design.count(capped)} rows, "
                f"at {plain(cap)}",
            },
            "estimates": {
                "The curve": self.table(doses, None, False, ALPHA, False),
                "Its slope": self.table(doses[~basis.is_heap(doses)], None, True, ALPHA, False),
            },
            "overlap": overlap_along(sample.t, self._weights, capped, design),
            "balance": correlations(sample.x, data.covariate_names, sample.t, self._weights, design),
            "notes": [*data.notes, *of_heaps],
        }

    def _between_quartiles(self) -> dict[str, str]:
        """Unlike the average slope, this does not hang on where the doses are densest."""
        t, design = self.fit.sample.t, self.fit.sample.design
        spread = ~self.basis.is_heap(t)
        low, high = pair = design[spread].quantiles(t[spread], np.array([0.25, 0.75]))
        change = f"{self.contrast(pair).average_in_words()}, from the dose {plain(low)} to {plain(high)}"
        return {"Across quartiles": change} if low < high else {}

    def sections(self, summary: Overview) -> dict[str, Section]:
        tables = zip(("curve", "slope"), summary.estimates.items(), strict=True)
        return {
            "estimates": Section("Estimates", "answer", summary.facts | summary.rows_in_words()),
            **{name: Section(heading, "answer", table=table, figures=(name,)) for name, (heading, table) in tables},
            "overlap": Section("Overlap", "check", table=summary.overlap, aside=OF_OVERLAP),
            "balance": self.balance_section(summary.balance),
            "models": summary.models_in_words({}),
        }

    def cautions(self, summary: Overview) -> list[str]:
        overlap, balance = summary.overlap, summary.balance
        t, design, found = self.fit.sample.t, self.fit.sample.design, []
        effective = design.effective_rows(self._weights)
        if (share := effective / design.effective_rows(np.ones(len(t)))) < POOR_SHARE:
            where = f"near the dose {plain(np.mean((overlap['effective_rows'] / overlap['rows']).idxmin()), 2)}"
            found.append(f"the weights leave {share:.0%} of the rows as effective ones, and fewest {where}")
        if len(left := CORRELATION.beyond_chance(balance, np.sqrt(design.rows_that_share(t) / effective))):
            names = listing(f"{name} ({value:.2f})" for name, value in left.items())
            found.append(f"after weighting the dose is still correlated with {names}")
        if not found:
            return []
        return [
            f"Poor overlap: {'; '.join(found)}. Many rows could hardly have had some doses, so the curve rests on the "
            "outcome model, and its intervals may not hold. Fit a group of rows that could all have had the doses of "
            "interest."
        ]


def as_pair(dose: Any, against: Any) -> Array:
    """Returns the two doses of a contrast, with the control's first."""
    if np.ndim(dose) or np.ndim(against) or dose == against:
        raise DrcateError(f"A contrast takes two different doses, and not {dose} and {against}.")
    return as_doses([against, dose])


def as_doses(given: Any) -> Array:
    column = as_series(np.atleast_1d(given) if np.ndim(given) == 0 else given, "doses")
    check_complete(column.to_frame(), "Give only numbers.")
    if not len(column):
        raise DrcateError("There are no doses. Give some, or None for the usual ones.")
    return columns.numbers(column)
