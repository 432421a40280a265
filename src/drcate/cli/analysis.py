"""All that one run of `drcate fit` finds. A fit of arms or of a dose is taken apart into comparisons."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from drcate.cli.decisions import Decided
from drcate.cli.questions import Answers, Questions, answer
from drcate.core.errors import DrcateError, collected_warnings
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.from_data import AnyEffects
from drcate.estimator.questions.arms import arms_of
from drcate.estimator.reporting.overview import overview_as_text
from drcate.estimator.reporting.printing import as_text
from drcate.inputs.data import Data
from drcate.readers.table import Table

Result = TypeVar("Result", bound=AnyEffects)
SLOPE_FOLDER, CONTRAST_FOLDER = "average-slope", "contrast-"


class Compared(NamedTuple):
    effects: Effects
    folder: str = ""  # of its files, within those of the whole fit
    title: str = ""
    arms: tuple[str, ...] = ()

    @property
    def labels(self) -> dict[str, str]:
        """The columns that tell its rows from those of other comparisons."""
        return dict(zip(("arm", "against"), self.arms, strict=False))


def comparisons(fit: AnyEffects, control: str | None) -> list[Compared]:
    """Their warnings are in their summaries."""
    with collected_warnings():
        if isinstance(fit, DoseEffects):
            return [Compared(fit.average_slope(), SLOPE_FOLDER, "The average slope")]
        if not isinstance(fit, ArmEffects):
            return [Compared(fit)]
        arms = arms_of(fit.data_)
        against = arms.labels[arms.order[0] if control is None else arms.number_of(control)]
        others = [arms.labels[arm] for arm in arms.order if arms.labels[arm] != against]
        return [
            Compared(fit.contrast(arm, against), f"{CONTRAST_FOLDER}{k}", f"{arm} against {against}", (arm, against))
            for k, arm in enumerate(others, 1)
        ]


@dataclass(frozen=True)
class WholeAnalysis:
    fit: AnyEffects
    answered: list[tuple[Compared, Answers]]
    decided: Decided

    @classmethod
    def of(cls, fit: AnyEffects, control: str | None, questions: Questions, decided: Decided) -> "WholeAnalysis":
        answered, further = [], []
        for own in comparisons(fit, control):
            answers = answer(own.effects, questions)
            own = own._replace(effects=_with_warnings(own.effects, answers.warnings))
            answered.append((own, answers))
            further += [f"{own.title}: {text}" for text in own.effects.summary().warnings if text not in _warnings(fit)]
        if not isinstance(fit, Effects):
            return cls(_with_warnings(fit, further), answered, decided)
        ((only, answers),) = answered
        answers.by_name |= decided.by_name
        return cls(only.effects, answered, decided)

    @property
    def refusal(self) -> DrcateError | None:
        return next(filter(None, [*(answers.refusal for _, answers in self.answered), self.decided.refusal]), None)

    def __str__(self) -> str:
        """The summary, with each answer in its place."""
        answers, checks = (
            [
                block
                for own, found in self.answered
                for block in found.blocks(are_checks, own.title and f"{own.title}: ")
            ]
            for are_checks in (False, True)
        )
        if isinstance(self.fit, Effects):
            return as_text(self.fit.summary(), answers, checks)
        return overview_as_text(self.fit.summary(), [*answers, *map(str, self.decided.by_name.values())], checks)


def with_remarks(fit: Result, table: Table) -> Result:
    """With what was noticed in reading the table."""
    summary = fit.summary()
    remarks = {"notes": [*table.notes, *summary.notes], "warnings": [*table.warnings, *summary.warnings]}
    return _remade(fit, replace(fit.data_, missing_codes=tuple(table.missing)), remarks)


def _with_warnings(fit: Result, further: list[str]) -> Result:
    return _remade(fit, fit.data_, {"warnings": [*dict.fromkeys([*_warnings(fit), *further])]})


def _remade(fit: Any, data: Data, remarks: dict[str, list[str]]) -> Any:
    return type(fit)(data, fit.fit_, replace(fit.summary(), **remarks), fit.recipe_)


def _warnings(fit: AnyEffects) -> list[str]:
    return fit.summary().warnings
