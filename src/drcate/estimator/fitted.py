"""A fit in the user's terms. The subclasses in `kinds/` hold all that differs between the kinds of fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from drcate.checks.overlap import BalanceMeasure
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.errors import DrcateError
from drcate.core.threads import together
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.reporting import cautions
from drcate.estimator.reporting.summary import FitSummary, Section
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.treatments.treatment import Target
from drcate.inputs.data import Data
from drcate.inputs.treatments import ArmLabels
from drcate.nuisance.posterior import Diagnostics

SHOWN_COVARIATES = 5


class Comparison(NamedTuple):
    """This is one of the single effects by which a fit is reported."""

    effect: Any  # a FittedEffect
    folder: str  # of its files, within those of the whole fit
    labels: dict[str, Any]  # the columns that tell its rows in a table from those of the others


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    """A kind of fit adds its own fields, sections and warnings to the one summary, and refuses what has no meaning."""

    summary_class: ClassVar[type[FitSummary]]
    balance_measure: ClassVar[BalanceMeasure]
    tables: ClassVar[tuple[str, ...]]  # the CSV files that the command writes of it
    refused: ClassVar[dict[str, str]] = {}  # the questions that it has no answer to, with their remedies

    data: Data
    fit: DoublyRobustFit
    recipe: FitRecipe

    def summarise(self, models: dict[str, str], diagnostics: dict[str, Diagnostics]) -> Any:
        """Runs every check, and returns the summary."""
        slow: list[Callable[[], Any]] = [self.tests, partial(cautions.about_values, self.data, self.amounts)]
        tests, about_values = together(slow)
        summary = self.describe(models=models, diagnostics=diagnostics, **tests)
        general = [
            *cautions.about_clusters(self.fit),
            *cautions.about_mixing(self.fit, diagnostics),
            *self.data.warnings,
        ]
        return replace(summary, warnings=[*about_values, *self.cautions(summary), *general])

    def describe(self, **stated: Any) -> Any:
        """Returns the summary, given its models, its diagnostics, its `tests`, and any field that was saved."""
        data, fit = self.data, self.fit
        common: dict[str, Any] = {
            "n": len(fit.sample),
            "draws": fit.scores.draws,
            "weighting": fit.weighting.name,
            "design": fit.sample.design.in_numbers() or None,
            "missing": (data.covariates and data.covariates.gaps.counts) or None,
            "notes": list(data.notes),
        }
        summary = self.summary_class(**common | self.findings() | stated)
        return replace(summary, parts=self.sections(summary))

    def check_question(self, name: str) -> None:
        if name in self.refused:
            raise DrcateError(f"A fit with an instrument has no `{name}`. {self.refused[name]}")

    def tests(self) -> dict[str, Any]:
        """Returns the fields of the summary that are slow to find, and so are saved."""
        return {}

    @abstractmethod
    def findings(self) -> dict[str, Any]:
        """Returns the summary's title, its estimand, and the other fields that are this kind's own."""

    @abstractmethod
    def sections(self, summary: Any) -> dict[str, Section]: ...

    @abstractmethod
    def cautions(self, summary: Any) -> list[str]: ...

    def in_range(self, effects: Any) -> Any:
        """Holds a difference of risks between -1 and 1, and one of restricted means within the horizon."""
        return self.data.in_range(effects, -1)

    def about_overlap(self, target: Target) -> list[str]:
        """Returns the warnings about rows that this target needs, and that lack overlap."""
        return []

    def balance_section(self, balance: pd.DataFrame) -> Section:
        words = f"{self.balance_measure.name}, before and after weighting."
        return Section("Balance", "check", {}, balance, words=words, figures=("balance",), most_rows=SHOWN_COVARIATES)

    @abstractmethod
    def comparisons(self) -> list[Comparison]: ...

    def against(self, control: Any) -> Self:
        """Returns the same fit, with its comparisons made against this arm."""
        raise DrcateError("--control is for a fit of several arms. Leave it out.")

    def contrasting(self, dose: float, against: float) -> Self:
        """Returns the same fit, with one dose against another as its comparison."""
        raise DrcateError("--contrast is for a fit of a dose. Leave it out.")

    @property
    def amounts(self) -> dict[str, PerRow]:
        """These columns of the treatment hold numbers, which may be suspect."""
        return {}

    @property
    @abstractmethod
    def arms(self) -> ArmLabels:
        """These label the treatment's means. A fit that has none refuses every question that needs them."""

    @property
    def control_first(self) -> list[int]:
        return self.arms.order

    @property
    def observed_arms(self) -> Array | None:
        """This is the mean of each row's own treatment, if every row had one of them."""
        return None

    def propensities(self) -> tuple[str, dict[str, PerRow]]:
        """Returns an axis's label, and the sets of propensities that a plot of the overlap compares."""
        chances: Matrix = self.fit.chances
        return "Each row's chance of the arm", {self.arms.labels[arm]: chances[arm] for arm in self.arms.order}
