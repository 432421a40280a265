"""What every single effect has in its summary, whether it is of two arms, of two doses or of a slope."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.overlap import BETWEEN_ARMS, Overlap, balance_between
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import ALPHA, Scale, TargetPopulation
from drcate.core.errors import DrcateError
from drcate.core.threads import together
from drcate.estimator.fitted import Comparison, Fitted
from drcate.estimator.questions.averages import average_effect, group_table
from drcate.estimator.questions.outcomes import means_of_pair
from drcate.estimator.questions.projections import coefficients_on
from drcate.estimator.reporting import cautions
from drcate.estimator.reporting.intervals import coefficient_table
from drcate.estimator.reporting.summary import Section, Summary
from drcate.inference.averages import row_scores
from drcate.inference.treatments.arms import LEAST_CHANCE
from drcate.inputs.treatments import ArmLabels
from drcate.output.rounding import by_stderr, p_statement, plain

MOST_SHOWN_TERMS, ROWS_PER_SHOWN_TERM = 100, 5
NO_COEFFICIENTS = (
    "There are none here, since the modifiers are many, collinear or rare. Choose some by coefficients(V=[...]) "
    "(--modifiers)."
)
OF_COEFFICIENTS = (
    "The regression of the effect on the modifiers, with 95% intervals. The posterior share is the part of the "
    "variance that comes from the nuisance models."
)


def coefficients_section(table: pd.DataFrame) -> Section:
    if table.empty:
        return Section("Coefficients", "variation", words=NO_COEFFICIENTS)
    return Section("Coefficients", "variation", table=table, aside=OF_COEFFICIENTS)


@dataclass(frozen=True, eq=False)
class FittedEffect(Fitted):
    summary_class = Summary
    balance_measure = BETWEEN_ARMS
    tables = ("coefficients", "effects", "influence", "importance", "survival")
    plural: ClassVar[str] = "effects"
    cause_of_bias: ClassVar[str]  # that its intervals may allow for

    compared: ArmLabels  # the control and the treatment

    @property
    def arms(self) -> ArmLabels:
        return self.compared

    @property
    def name(self) -> str:
        """This tells it from the other comparisons of a fit."""
        return "{1} against {0}".format(*self.arms.labels)

    @property
    def cause(self) -> str:
        """This is what it is the effect of."""
        return "{0} = {2}, against {1},".format(self.data.treatment.name, *self.arms.labels)

    @property
    def propensity(self) -> PerRow:
        """This is the chance of the treated arm, given that a row had one of the two."""
        control, treated = self.fit.chances.clip(min=LEAST_CHANCE)
        return treated / (control + treated)

    def comparisons(self) -> list[Comparison]:
        return [Comparison(self, "", {})]

    @functools.cached_property
    def outcomes(self) -> Callable[[Matrix], Matrix]:
        return means_of_pair(self.fit, self.recipe.basis)

    def average(self, target: TargetPopulation | None, scale: Scale, alpha: float) -> pd.Series:
        return average_effect(self, target, scale, alpha)

    def by_group(
        self, column: pd.Series, target: TargetPopulation | None, scale: Scale, alpha: float, simultaneous: bool
    ) -> pd.DataFrame:
        return group_table(self, column, target, scale, alpha, simultaneous)

    def scores(self) -> PerRow:
        return row_scores(self.fit)[0]

    def lack_of_fit(self) -> LackOfFit | None:
        return self.recipe.basis.lack_of_fit(self.fit)

    @abstractmethod
    def treatments(self) -> dict[str, Array]:
        """Returns each row's "arm", and its "propensity" if it has one."""

    @abstractmethod
    def overlap(self, weights: PerRow) -> Overlap: ...

    @abstractmethod
    def overlap_section(self, overlap: Overlap) -> Section: ...

    def inherited(self, warnings: list[str]) -> list[str]:
        """Returns those of the whole fit's warnings that its own checks cannot give."""
        return []

    def tests(self) -> dict[str, Any]:
        basis, fit = self.recipe.basis, self.fit
        slow: dict[str, Callable[[], Any]] = {
            "heterogeneity": functools.partial(basis.heterogeneity_test, fit),
            "lack_of_fit": self.lack_of_fit,
            **({"coefficients": self._later_coefficients} if fit.flexible else {}),
        }
        return dict(zip(slow, together(slow.values()), strict=True))

    def _later_coefficients(self) -> pd.DataFrame:
        """Returns the projection on the modifiers, or an empty table if it is long or cannot be made."""
        with suppress(DrcateError):
            if len(self.data.encoder.names) <= min(MOST_SHOWN_TERMS, len(self.fit.sample) / ROWS_PER_SHOWN_TERM):
                return coefficients_on(self, None, ALPHA)[0]
        return coefficient_table(self.fit.basis, self.fit.cate, ALPHA).iloc[:0]

    def findings(self) -> dict[str, Any]:
        data, fit, sample = self.data, self.fit, self.fit.sample
        (weights,) = np.abs(fit.treatment.representer(sample.t, fit.scores.propensity, fit.weighting.target))
        ate, stderr, lower, upper = self._average
        title = f"Effect of {self.cause} on {data.outcome_in_words}{' (a risk difference)' if data.event else ''}"
        redrawn = fit.cate.redrawn_resamples
        of_resamples = [f"{redrawn} bootstrap resamples lacked a rare category, and were redrawn."] if redrawn else []
        # A flexible effect pools a rare category with the others, so only its coefficients are in doubt.
        of_coefficients = [text.replace("Their effects", "Their coefficients") for text in self._rare if fit.flexible]
        return {
            "title": title,
            "contrast": title,
            "estimand": data.estimand(f"{fit.weighting.average_in_words} {self.recipe.basis.in_words(fit)}"),
            "n_treated": sample.design.count(fit.assignment == 1),
            "ate": ate,
            "ate_se": stderr,
            "ate_lower": lower,
            "ate_upper": upper,
            "ate_variance_bootstrap": fit.ate.bootstrap_covariance.item(),
            "ate_variance_posterior": fit.ate.posterior_covariance.item(),
            "ate_variance_unidentified": float(np.sum(fit.ate.unidentified_covariance)),
            "redrawn_resamples": redrawn,
            "coefficients": coefficient_table(fit.basis, fit.cate, ALPHA).iloc[: 0 if fit.flexible else None],
            "overlap": self.overlap(weights),
            "balance": balance_between(sample.x, data.covariate_names, fit.assignment, weights, sample.design),
            "notes": [*data.notes, *of_resamples, *of_coefficients],
        }

    def sections(self, summary: Summary) -> dict[str, Section]:
        estimates = {"Average effect": self.average_in_words(), **self.rows_in_words(summary)}
        return {
            "estimates": Section("Estimates", "answer", estimates | {"No heterogeneity": self._heterogeneity(summary)}),
            "overlap": self.overlap_section(summary.overlap),
            "balance": self.balance_section(summary.balance),
            "coefficients": coefficients_section(summary.coefficients),
            "models": summary.models_in_words(self._details(summary)),
        }

    def cautions(self, summary: Summary) -> list[str]:
        return [
            *cautions.about_groupings(self.fit),
            *cautions.about_basis(summary.lack_of_fit),
            *([] if self.fit.flexible else self._rare),
        ]

    @property
    def _rare(self) -> list[str]:
        return cautions.about_categories(self.data.modifiers, self.data.encoder, self.fit)

    @property
    def _average(self) -> list[float]:
        """These are the average effect, its SE and its limits."""
        return self.average(None, "difference", ALPHA).tolist()

    def average_in_words(self) -> str:
        shown = (by_stderr(value, self.fit.average[1]) for value in self._average)
        return "{} (SE {}; 95% interval {} to {})".format(*shown)

    def rows_in_words(self, summary: Summary) -> dict[str, str]:
        return summary.rows_in_words()

    def _heterogeneity(self, summary: Summary) -> str:
        statistic, df, p = summary.heterogeneity
        if not df:
            return "not tested, since there are no modifiers to test"
        test = f"chi-square {plain(statistic)}, {df} df"
        if self.fit.flexible:
            test += ", for the strongest of several tests; p is adjusted for their number"
        elif not math.isclose(p, chdtrc(df, statistic), rel_tol=1e-6):
            test += "; p is from Hotelling's F, which allows for the number of clusters"
        return f"{p_statement(p)} ({test})"

    def _details(self, summary: Summary) -> dict[str, str]:
        parts = {"bootstrap": summary.ate_variance_bootstrap, "posterior": summary.ate_variance_posterior}
        if summary.ate_variance_unidentified:
            parts[f"for {self.cause_of_bias}"] = summary.ate_variance_unidentified
        variance = " + ".join(f"{by_stderr(value, value)} {name}" for name, value in parts.items())
        facts = {"Its variance": f"{variance}, for the average effect"}
        if test := summary.lack_of_fit:
            facts["The basis fits"] = f"{p_statement(test.p_value)} (against {test.terms} further terms, in turn)"
        return facts
