"""The fits of a treatment with arms: of one arm against another, and of all the arms."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from drcate.checks.overlap import EXTREME, FROM_POPULATION, Overlap, balance_of_arms, overlap_of_arm
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import ALPHA, CONTRAST_FOLDER
from drcate.core.errors import DrcateError
from drcate.estimator.fitted import Comparison, Fitted
from drcate.estimator.fitting.assembly import assemble_contrast
from drcate.estimator.kinds.effect import FittedEffect
from drcate.estimator.kinds.unseen import about_follow_up, with_unseen_sections
from drcate.estimator.questions.averages import mean_table, pair_table
from drcate.estimator.questions.outcomes import ConditionalMeans
from drcate.estimator.questions.survival import survival_table
from drcate.estimator.reporting import cautions
from drcate.estimator.reporting.summary import Overview, Section, Summary, Unadjusted
from drcate.inference.projection import wald_test_of_zero
from drcate.inference.treatments.treatment import Target
from drcate.inputs.columns import label
from drcate.inputs.treatments import ArmLabels
from drcate.output.rounding import by_stderr, p_statement

PAIRS = "Each pair, with 95% intervals that hold together"
OF_OVERLAP = "The chances are those of every row. The extreme share has under a tenth of the arm's usual chance."


class WithCurves(Fitted):
    @functools.cached_property
    def curves(self) -> pd.DataFrame | None:
        """These are the usual survival curves, if the fit is of a restricted mean."""
        return survival_table(self, None, ALPHA) if self.data.follow_up and not self.data.is_chance else None


class FittedPair(FittedEffect, WithCurves):
    """This is one arm against another: a fit of two arms, or a contrast within a fit of several."""

    cause_of_bias = "what the rows cannot show"

    @property
    def observed_arms(self) -> Array | None:
        return self.fit.assignment if self.fit.assignment.min() >= 0 else None

    def treatments(self) -> dict[str, Array]:
        labels = np.array(self.data.treatment.arms.labels, object)
        return {"arm": labels[self.fit.sample.t.astype(int)], "propensity": self.propensity}

    def propensities(self) -> tuple[str, dict[str, PerRow]]:
        names = (f"{role}: {label}" for role, label in zip(("Control", "Treated"), self.arms.labels, strict=True))
        return "Propensity", {name: self.propensity[self.fit.assignment == arm] for arm, name in enumerate(names)}

    def overlap(self, weights: PerRow) -> Overlap:
        return Overlap.of(
            self.fit, weights, self.propensity, self.fit.treatment.clip * self.fit.weighting.needs_overlap
        )

    def overlap_section(self, overlap: Overlap) -> Section:
        spans, clip = (*overlap.control_range, *overlap.treated_range), overlap.clip
        clipped = f"{overlap.clipped_share:.2%} of the draws, in {overlap.clipped_rows} rows"
        facts = {
            "Propensities": "control {:.3f} to {:.3f}; treated {:.3f} to {:.3f}".format(*spans),
            "Extreme": f"{overlap.extreme_share:.1%} of the rows are outside [{EXTREME}, {1 - EXTREME}]",
            "Clipped": f"{clipped}, to [{clip:g}, {1 - clip:g}]" if clip else "none",
            "Effective rows": f"control {overlap.effective_control:.0f}; treated {overlap.effective_treated:.0f}",
        }
        return Section("Overlap", "check", facts, figures=("propensities",))

    def findings(self) -> dict[str, Any]:
        sample, t, design = self.fit.sample, self.fit.assignment, self.fit.sample.design
        y = self.fit.score.outcome.unadjusted(sample)
        control, treated = (design.shares(t == arm) for arm in (0, 1))
        means = float(control @ y), float(treated @ y)
        influence = treated * (y - means[1]) - control * (y - means[0])
        unadjusted = Unadjusted(
            difference=means[1] - means[0],
            stderr=float(np.sqrt(design.covariance_of_totals(influence[:, None]).item())),
            means=means,
            rows=(design.count(t == 0), design.count(t == 1)),
            events=(design.count(sample.y[t == 0]), design.count(sample.y[t == 1])) if self.data.event else None,
        )
        return super().findings() | {"unadjusted": unadjusted}

    def sections(self, summary: Summary) -> dict[str, Section]:
        return with_unseen_sections(self, super().sections(summary), self.curves)

    def rows_in_words(self, summary: Summary) -> dict[str, str]:
        assert summary.unadjusted
        seen, shown = summary.unadjusted, functools.partial(by_stderr, stderr=summary.unadjusted.stderr)
        compared = "Kaplan and Meier's estimates" if self.data.follow_up else "the arms as seen"
        facts = {"Unadjusted": f"{shown(seen.difference)} (SE {shown(seen.stderr)}), the difference of {compared}"}
        mean = "mean" if not self.data.follow_up else "survival" if self.data.is_chance else "restricted mean"
        for arm, name in ((1, "Treated"), (0, "Controls")):
            events = f"{seen.events[arm]} events; unadjusted risk" if seen.events else f"unadjusted {mean}"
            facts[name] = f"{seen.rows[arm]} rows{self._seen_in(arm)}; {events} {shown(seen.means[arm])}"
        return facts | summary.rows_in_words(f", of which {summary.n_treated} treated")

    def _seen_in(self, arm: int) -> str:
        sample, rows = self.fit.sample, self.fit.assignment == arm
        if self.data.follow_up:
            time, event = sample.follow_up
            return f", {sample.design.count(rows & event & (time <= self.data.follow_up.last))} with the event"
        return "" if sample.seen is None else f", {sample.design.count(rows & sample.seen)} with an outcome"

    def cautions(self, summary: Summary) -> list[str]:
        fit, overlap = self.fit, summary.overlap
        variance = 1 / overlap.effective_control + 1 / overlap.effective_treated
        stderr = np.sqrt(fit.sample.design.rows_that_share(fit.sample.t) * variance)
        left = self.balance_measure.beyond_chance(summary.balance, stderr)
        return [  # rows without overlap cannot be balanced, so that warning says all
            *(self.about_overlap(fit.weighting.target) or cautions.about_balance("the arms still differ", left)),
            *about_follow_up(self),
            *cautions.about_events(self.data, fit, self.arms.labels),
            *super().cautions(summary),
        ]

    def about_overlap(self, target: Target) -> list[str]:
        return cautions.about_overlap(self.data, self.fit, self.arms.labels, target)


@dataclass(frozen=True, eq=False)
class FittedArms(WithCurves):
    summary_class = Overview
    balance_measure = FROM_POPULATION
    tables = ("arms", "survival")

    control: int | None = None  # by default, the first that is shown

    @property
    def arms(self) -> ArmLabels:
        return self.data.treatment.arms

    @property
    def observed_arms(self) -> Array:
        return self.fit.assignment

    @property
    def control_first(self) -> list[int]:
        return sorted(self.arms.order, key=lambda arm: arm != self.control)

    def against(self, control: Any) -> Self:
        return replace(self, control=self.arms.number_of(control))

    def target_of(self, given: Any) -> Target | None:
        is_population = given is None or (isinstance(given, str) and given in ("all", "overlap"))
        return given if is_population else self.arms.number_of(given)

    def contrast(self, arm: int, against: int) -> FittedPair:
        if arm == against:
            raise DrcateError(f"Both arms are '{self.arms.labels[arm]}'. Name two different ones.")
        fit = assemble_contrast(self.fit, self.fit.treatment.means[[against, arm]])
        recipe = replace(self.recipe, treatment=fit.treatment)
        return FittedPair(self.data, fit, recipe, self.arms.pair(against, arm))

    def comparisons(self) -> list[Comparison]:
        (control, *others), values = self.control_first, self.arms.values
        return [
            Comparison(
                self.contrast(arm, control), f"{CONTRAST_FOLDER}{k}", {"arm": values[arm], "against": values[control]}
            )
            for k, arm in enumerate(others, 1)
        ]

    @functools.cached_property
    def outcomes(self) -> Callable[[Matrix], Matrix]:
        return ConditionalMeans(self.fit)

    def findings(self) -> dict[str, Any]:
        data, fit, arms, sample, design = self.data, self.fit, self.arms, self.fit.sample, self.fit.sample.design
        means, members = mean_table(self, arms.index, None, None, ALPHA), [sample.t == arm for arm in arms.order]
        unadjusted = fit.score.outcome.unadjusted(sample)
        means["unadjusted"] = [float(design.mean(unadjusted, rows)) for rows in members]
        if data.event is not None:
            means["events"] = [design.count(sample.y[rows]) for rows in members]
        pairs = pair_table(self, self.control_first, None, "difference", ALPHA, simultaneous=True)
        steps = np.diff(fit.treatment.means, axis=0)
        test = wald_test_of_zero(steps @ fit.ate.coefficients, steps @ fit.ate.covariance @ steps.T, design.df)

        population, balancing = fit.treatment.weights(sample.t, fit.scores.propensity, fit.weighting.target)
        weights, clip = np.array(members) * balancing, fit.treatment.clip * fit.weighting.needs_overlap
        overlap = [overlap_of_arm(*arm, clip, design) for arm in zip(fit.chances[arms.order], weights, strict=True)]
        return {
            "title": f"Effects of the {len(members)} arms of {data.treatment.name} on {data.outcome_in_words}",
            "estimand": data.estimand(
                f"Each mean is over {fit.weighting.population_of_arms}, if everyone had that arm."
            ),
            "facts": {"Test of no effect": f"{p_statement(test.p_value)} (that all the arms have one mean)"},
            "estimates": {
                "The mean outcome under each arm": means,
                PAIRS: pairs,
            },
            "overlap": pd.DataFrame(overlap, arms.index),
            "balance": balance_of_arms(sample.x, data.covariate_names, arms.index, weights, population, design),
        }

    def sections(self, summary: Overview) -> dict[str, Section]:
        effects = self._against_control(summary.estimates[PAIRS])
        sections = {
            "estimates": Section(
                "Estimates", "answer", effects | summary.facts | summary.rows_in_words(), headlines=len(effects)
            ),
            **{heading: Section(heading, "answer", table=table) for heading, table in summary.estimates.items()},
            "overlap": Section("Overlap", "check", table=summary.overlap, aside=OF_OVERLAP, figures=("propensities",)),
            "balance": self.balance_section(summary.balance),
            "models": summary.models_in_words({}),
        }
        return with_unseen_sections(self, sections, self.curves)

    def _against_control(self, pairs: pd.DataFrame) -> dict[str, str]:
        """Returns the table's first lines in words."""
        words = {}
        for (arm, control), row in pairs.head(len(self.arms.labels) - 1).iterrows():
            shown = (by_stderr(value, row["stderr"]) for value in row[["effect", "stderr", "lower", "upper"]])
            words[f"{label(arm)} against {label(control)}"] = "{} (SE {}; joint 95% interval {} to {})".format(*shown)
        return words

    def cautions(self, summary: Overview) -> list[str]:
        fit, overlap, balance = self.fit, summary.overlap, summary.balance
        effective = overlap["effective_rows"].reindex(balance.index.get_level_values("arm")).to_numpy()
        stderr = np.sqrt(fit.sample.design.rows_that_share(fit.sample.t) / effective)
        left = self.balance_measure.beyond_chance(balance, stderr)
        left.index = [f"{name} in {arm}" for arm, name in left.index]
        of_overlap = cautions.about_overlap(self.data, fit, self.arms.labels, fit.weighting.target)
        return [
            *(of_overlap or cautions.about_balance("some arms still differ from the population,", left)),
            *about_follow_up(self),
            *cautions.about_events(self.data, fit, self.arms.labels),
        ]
