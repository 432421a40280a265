"""The fit of a treatment with an instrument. Its arms are the instrument's, and are checked as any two are."""

import functools
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.overlap import Overlap
from drcate.core.arrays import PerRow
from drcate.core.defaults import ALPHA, Scale, TargetPopulation
from drcate.core.errors import DrcateError
from drcate.estimator.fitted import SHOWN_COVARIATES
from drcate.estimator.kinds.arms import FittedPair
from drcate.estimator.questions.compliers import (
    complier_average,
    complier_groups,
    complier_profile,
    possible_sets,
    where_the_offer_deters,
)
from drcate.estimator.reporting.summary import Instrument, Section, Summary
from drcate.inference.compliers import ComplierFit
from drcate.inference.projection import multiplier
from drcate.inference.treatments.treatment import Target
from drcate.inputs.treatments import TreatmentColumn
from drcate.output.rounding import by_stderr, percent, plain

WEAK = 10  # the usual bound on the first stage's F
ESTIMAND = (
    "The effects are those of the compliers: the rows that take the treatment if it is offered, and not otherwise."
)
ASSUMPTIONS = (
    "This assumes that the offer is as good as random given the covariates, that it moves the outcome only through "
    "the treatment, and that it turns nobody away from the treatment. The data can prove none of these."
)
OF_OFFER = "Ask it of a fit that has the instrument as its treatment, which is about the offer."


@dataclass(frozen=True, eq=False)
class FittedCompliers(FittedPair):
    refused: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("arm_means", "outcomes"), f"It estimates only their difference. {OF_OFFER}"),
        **dict.fromkeys(("policy_tree", "gain_curve"), f"Nobody can be made to take the treatment. {OF_OFFER}"),
        **dict.fromkeys(("validate", "sensitivity"), OF_OFFER),
        "trimmed": "Leave those rows out and fit again, or use weighting='overlap' (--weighting overlap).",
    }

    fit: ComplierFit

    @property
    def uptake(self) -> TreatmentColumn:
        assert self.data.uptake
        return self.data.uptake

    @property
    def cause(self) -> str:
        return "{0} = {2}, against {1}, among the compliers,".format(self.uptake.name, *self.uptake.arms.labels)

    def average(self, target: TargetPopulation | None, scale: Scale, alpha: float) -> pd.Series:
        self._check_average(target, scale)
        return complier_average(self.data, self.fit, alpha)

    def by_group(
        self, column: pd.Series, target: TargetPopulation | None, scale: Scale, alpha: float, simultaneous: bool
    ) -> pd.DataFrame:
        self._check_average(target, scale)
        return complier_groups(self.data, self.fit, column, alpha, simultaneous)

    def _check_average(self, target: TargetPopulation | None, scale: Scale) -> None:
        if not isinstance(target, str | None) or target not in (None, self.fit.weighting.target):
            raise DrcateError("With an instrument, every average is that of the compliers. Leave out the target.")
        if scale != "difference":
            raise DrcateError("With an instrument, an effect is a difference. Leave out the scale.")

    def scores(self) -> PerRow:
        mean = self.fit.scores.mean.only_column()
        return mean.weighted if mean.weights is None else mean.weighted / mean.weights

    def propensities(self) -> tuple[str, dict[str, PerRow]]:
        of_arms = super().propensities()[1].values()
        return "Chance of the offer", dict(zip(("Not offered", "Offered"), of_arms, strict=True))

    def about_overlap(self, target: Target) -> list[str]:
        warnings = FittedPair(self.data, self.fit.offer, self.recipe, self.compared).about_overlap(target)
        return [text.replace("by a target (--target) or ", "") for text in warnings]

    def lack_of_fit(self) -> LackOfFit | None:
        """The scores of a basis that fits are about that basis, whatever the compliers' share does."""
        fit = self.fit
        effect = fit.cate.effect(fit.basis(fit.sample.v))
        return self.recipe.basis.lack_of_fit(replace(fit, scores=fit.linearised(effect, fit.share)))

    def findings(self) -> dict[str, Any]:
        fit, overall, found = self.fit, self.fit.overall, super().findings()
        design, taken = fit.sample.design, fit.sample.uptake
        assert taken is not None
        stderr = np.sqrt(overall.uptake_variance.item())
        instrument = Instrument(
            name=self.data.treatment.name,
            offer_effect=overall.offer.item(),
            offer_stderr=float(np.sqrt(overall.offer_variance.item())),
            compliers=fit.share,
            compliers_stderr=0.0 if self._all_comply else float(stderr),
            strength=np.inf if self._all_comply else float((fit.share / max(stderr, 1e-50)) ** 2),
            uptake=(float(design.mean(taken, fit.sample.t == 0)), float(design.mean(taken, fit.sample.t == 1))),
            confidence_set=self._possible_effects,
        )
        population = " Each is weighted by e(1 - e), where e is the chance of the offer." * fit.weighting.varies_by_draw
        estimand = self.data.estimand(f"{ESTIMAND}{population} {self.recipe.basis.in_words(fit)}")
        return found | {"estimand": estimand, "n_treated": design.count(taken), "instrument": instrument}

    @functools.cached_property
    def _possible_effects(self) -> list[tuple[float, float]]:
        return possible_sets(self.data, self.fit.overall, np.array([multiplier(ALPHA, self.fit.ate.df)]))[0]

    def in_range(self, effects: Any) -> Any:
        return super().in_range(effects) if self._possible_effects else effects

    def overlap_section(self, overlap: Overlap) -> Section:
        section = super().overlap_section(overlap)
        facts = {
            name: text.replace("control", "not offered").replace("treated", "offered")
            for name, text in section.facts.items()
        }
        return replace(section, heading="Overlap of the instrument", facts=facts)

    def balance_section(self, balance: pd.DataFrame) -> Section:
        return replace(super().balance_section(balance), heading="Balance of the instrument")

    @property
    def _all_comply(self) -> bool:
        return np.array_equal(self.fit.sample.t, np.asarray(self.fit.sample.uptake))

    def rows_in_words(self, summary: Summary) -> dict[str, str]:
        assert summary.instrument
        offered, pieces = self.fit.sample.design.count(self.fit.sample.t), summary.instrument.confidence_set
        facts = {"Ruled out": f"only {plain(pieces[0][1])} to {plain(pieces[1][0])}"} if len(pieces) == 2 else {}
        return facts | summary.rows_in_words(f", of which {offered} offered and {summary.n_treated} treated")

    def sections(self, summary: Summary) -> dict[str, Section]:
        assert summary.instrument
        found, sections = summary.instrument, super().sections(summary)
        facts = {
            "The offer": "{0} = {2}, against {1}".format(found.name, *self.arms.labels),
            "Its own effect": _with_stderr(found.offer_effect, found.offer_stderr),
            "Uptake": "{1} with the offer, and {0} without, as seen".format(*map(percent, found.uptake)),
            "Compliers": f"{_with_stderr(found.compliers, found.compliers_stderr)} of the population",
            "Strength": f"F = {plain(found.strength)}; under {WEAK} is weak",
        }
        added = {"instrument": Section("The instrument", "answer", facts, words=ASSUMPTIONS)}
        if self.fit.shows_compliers and 1 - abs(found.compliers) > 2 * found.compliers_stderr + 1e-6:
            words = "Each covariate's mean among the compliers and among the others, and a test that those are equal."
            profile = complier_profile(self.data, self.fit)
            added["compliers"] = Section(
                "Who complies", "check", table=profile, words=words, most_rows=SHOWN_COVARIATES
            )
        return {"estimates": sections["estimates"], **added} | sections

    def cautions(self, summary: Summary) -> list[str]:
        assert summary.instrument
        found, cautions = summary.instrument, []
        if found.strength < WEAK:
            fact = "may be far off" if self.fit.shows_compliers else "mean nothing"
            cautions.append(
                f"A weak instrument: {found.name} hardly moves {self.uptake.name} (F = {plain(found.strength)}). The "
                f"average's interval still holds, but its estimate and its SE {fact}. Report the interval."
            )
        if not found.confidence_set:
            cautions.append(
                "The assumptions cannot hold: the offer moves the risk by more than it moves the uptake, so it must "
                "act in some other way too. Do not report this effect. That of the offer itself still stands."
            )
        if where := where_the_offer_deters(self.data, self.fit):
            cautions.append(
                f"The offer seems to lower the uptake {where}. If it does so for some rows and raises it for others, "
                "the estimate is no group's effect. Check the coding of the instrument and of the treatment."
            )
        return [*cautions, *super().cautions(summary)]


def _with_stderr(value: float, stderr: float) -> str:
    return f"{by_stderr(value, stderr)} (SE {by_stderr(stderr, stderr)})"
