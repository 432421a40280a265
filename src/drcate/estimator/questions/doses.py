"""The smoothed curve of a fit of a dose, its tables and its summary."""

from typing import Any

import numpy as np
import pandas as pd

from drcate.checks.dose_overlap import correlations, lack_data, overlap_along, still_correlated
from drcate.core.arrays import Array, Matrix
from drcate.core.defaults import ALPHA
from drcate.core.errors import DrcateError, listing
from drcate.estimator.reporting import cautions
from drcate.estimator.reporting.intervals import with_limits
from drcate.estimator.reporting.overview import Overview
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, WaldTest, multiplier, wald_test_of_zero
from drcate.inference.smoothing import smoother_for
from drcate.inference.treatments.contrast import Contrast
from drcate.inference.treatments.dose import Dose
from drcate.inputs import columns
from drcate.inputs.data import Data
from drcate.inputs.frames import as_series, check_complete
from drcate.nuisance.diagnostics import Diagnostics
from drcate.output.rounding import by_stderr, p_statement, plain

USUAL_DOSES, SHOWN_RANGE = 100, (0.025, 0.975)
SUMMARY_QUANTILES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
WAVES = (1, 2, 4, 8)  # in each of the tests of flatness, which share the level
POOR_SHARE = 0.4  # of the rows, that the weights leave as effective ones


class SmoothedCurve:
    """The population's smoothed curve."""

    def __init__(self, fit: DoublyRobustFit) -> None:
        assert isinstance(fit.treatment, Dose)
        self._fit, self._treatment, self.basis = fit, fit.treatment, fit.treatment.basis
        self.smoothing, self.allowance = smoother_for(fit.ate.coefficients, fit.ate.covariance, self.basis)
        bootstrap, posterior = (
            self.smoothing @ own @ self.smoothing.T
            for own in (fit.ate.bootstrap_covariance, fit.ate.posterior_covariance)
        )
        self.smoothed = Projection(
            self.smoothing @ fit.ate.coefficients, bootstrap, posterior, 0, self.allowance, fit.ate.df
        )

    def usual_doses(self) -> Array:
        """Evenly spaced where most of the rows are, after any mass at the lowest dose."""
        t, design = self._fit.sample.t, self._fit.sample.design
        spread = t >= self.basis.knots[0]
        low, high = design[spread].quantiles(t[spread], np.array(SHOWN_RANGE))
        grid = np.linspace(low, high, USUAL_DOSES)
        return np.append(self.basis.values[: int(self.basis.has_jump)], grid[~lack_data(grid, t)])

    def table(self, doses: Array, of_slope: bool, alpha: float, simultaneous: bool) -> pd.DataFrame:
        functions = self.basis.slopes(doses) if of_slope else self.basis(doses)
        wide = self.smoothed.band_multiplier(functions, alpha) if simultaneous else multiplier(alpha, self.smoothed.df)
        return with_limits(*self.smoothed.moments(functions), wide, "mean").set_axis(pd.Index(doses, name="dose"))

    def between(self, functions: Matrix, further_variance: float = 0.0) -> Contrast:
        """Of the second of two rows of `functions` against the first."""
        values, vectors = np.linalg.eigh(functions @ self.allowance @ functions.T + np.diag([0, further_variance]))
        return self._treatment.between(functions @ self.smoothing, vectors * np.sqrt(values.clip(min=0)))

    def of_average_slope(self) -> Contrast:
        """Over the rows' doses, without any mass at the lowest. Those are a sample too, which adds to the variance."""
        t, design = self._fit.sample.t, self._fit.sample.design
        shares, slopes = design.shares(t >= self.basis.knots[0]), self.basis.slopes(t)
        at_rows = slopes @ self.smoothed.coefficients
        variance = design.covariance_of_totals((shares * (at_rows - shares @ at_rows))[:, None]).item()
        return self.between(np.array([0 * slopes[0], shares @ slopes]), variance)

    def flatness_test(self) -> WaldTest:
        """Of the unsmoothed curve's first waves in the dose's rank. They are bounded, so no extreme dose decides it."""
        ate, basis = self._fit.ate, self.basis
        counts = sorted({min(count, len(ate.coefficients) // 2) for count in WAVES})
        waves = np.cos(np.pi * np.outer(np.arange(1, counts[-1] + 1), np.mean(basis.interval(basis.values), axis=0)))
        weights = (waves * basis.shares) @ basis(basis.values) * (1 - basis.constant)
        found, covariance = weights @ ate.coefficients, weights @ ate.covariance @ weights.T
        df = min(ate.df, self._fit.resample_count - 1)
        tests = [wald_test_of_zero(found[:count], covariance[:count, :count], df) for count in counts]
        best = min((test for test in tests if not np.isnan(test.p_value)), key=lambda test: test.p_value)
        return best._replace(p_value=min(1.0, len(tests) * best.p_value))


def as_doses(given: Any) -> Array:
    column = as_series(np.atleast_1d(given) if np.ndim(given) == 0 else given, "doses")
    check_complete(column.to_frame(), "Give only numbers.")
    if not len(column):
        raise DrcateError("There are no doses. Give some, or None for the usual ones.")
    return columns.numbers(column)


def about_doses(data: Data, doses: Array) -> list[str]:
    t = data.sample.t
    if not (beyond := lack_data(doses, t)).any():
        return []
    return [
        f"Outside the fit's data: {data.treatment} = {listing(plain(dose, 4) for dose in doses[beyond])}. The doses "
        f"run from {plain(t.min(), 4)} to {plain(t.max(), 4)}, and hardly any is near. The curve there is "
        "extrapolated, and its interval may not hold."
    ]


def dose_overview(
    data: Data, fit: DoublyRobustFit, models: dict[str, str], diagnostics: dict[str, Diagnostics]
) -> Overview:
    assert isinstance(fit.treatment, Dose)
    sample, design, curve = fit.sample, fit.sample.design, SmoothedCurve(fit)
    (weights,) = fit.treatment.bounded(fit.scores.propensity)
    doses = np.unique(design.quantiles(sample.t, SUMMARY_QUANTILES))
    overlap = overlap_along(sample.t, weights, fit.scores.clipped, design)
    balance = correlations(sample.x, data.covariate_names, sample.t, weights, design)
    effective = design.effective_rows(weights)
    slope = curve.of_average_slope()
    assert slope.bias is not None
    (value,), (stderr,) = fit.ate.moments(slope.contrasts)
    stderr = np.hypot(stderr, np.linalg.norm(slope.bias[1]))
    lower, upper = (by_stderr(value + side * multiplier(ALPHA, design.df) * stderr, stderr) for side in (-1, 1))
    interval = f"95% interval {lower} to {upper}"
    capped = f"{design.mean(fit.scores.clipped):.2%} of the draws, in {design.count(fit.scores.clipped)} rows"
    notes = list(data.notes)
    if curve.basis.has_jump:
        notes.append(
            f"{curve.basis.shares[0]:.0%} of the rows have {data.treatment} = {plain(curve.basis.values[0], 4)}. "
            "The curve may jump there, and its slopes are those above it."
        )
    return Overview(
        n=len(sample),
        draws=fit.scores.draws,
        title=f"Effect of the dose {data.treatment} on {data.outcome_in_words}",
        estimand=data.estimand(
            "The curve is the whole population's mean outcome if everyone had that dose. Its intervals are "
            "checked by simulation, and the paper's theorem does not cover them."
        ),
        weighting=fit.weighting.name,
        facts={
            "Average slope": f"{by_stderr(value, stderr)} (SE {by_stderr(stderr, stderr)}; {interval})",
            "Test of no effect": f"{p_statement(curve.flatness_test().p_value)} (that the curve is flat)",
            "Effective rows": f"{effective:.0f}, after weighting",
            "Capped weights": f"{capped}, at {plain(fit.treatment.cap)}",
        },
        estimates={
            "The curve": curve.table(doses, False, ALPHA, False),
            "Its slope": curve.table(doses, True, ALPHA, False),
        },
        overlap=overlap,
        balance=balance,
        models=models,
        diagnostics=diagnostics,
        design=design.in_numbers() or None,
        notes=notes,
        warnings=[
            *cautions.about_values(data),
            *_about_weights(data, overlap, balance, effective),
            *_about_range(data, curve),
            *cautions.about_clusters(fit),
            *cautions.about_mixing(diagnostics),
            *data.warnings,
        ],
    )


def _about_weights(data: Data, overlap: pd.DataFrame, balance: pd.DataFrame, effective: float) -> list[str]:
    design, found = data.sample.design, []
    if (share := effective / design.effective_rows(np.ones(len(data.sample)))) < POOR_SHARE:
        low, high = (overlap["effective_rows"] / overlap["rows"]).idxmin()
        where = f"from {plain(low)} to {plain(high)}"
        found.append(f"the weights leave {share:.0%} of the rows as effective ones, and fewest {where}")
    if len(left := still_correlated(balance, effective / design.rows_that_share(data.sample.t))):
        found.append(
            f"after weighting the dose is still correlated with {listing(f'{k} ({r:.2f})' for k, r in left.items())}"
        )
    if not found:
        return []
    return [
        f"Poor overlap: {'; '.join(found)}. Many rows could hardly have had some doses, so the curve rests on the "
        "outcome model, and its intervals may not hold. Fit a group of rows that could all have had the doses of "
        "interest."
    ]


def _about_range(data: Data, curve: SmoothedCurve) -> list[str]:
    risks = curve.smoothed.effect(curve.basis(curve.usual_doses()))
    if data.event is None or not (np.abs(risks - 0.5) > 0.5).any():
        return []
    return [
        "Impossible risks: the curve leaves [0, 1] at some doses, since it is not bounded. Read it as near that bound."
    ]
