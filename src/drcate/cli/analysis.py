"""All that one run of `drcate fit` finds. A fit of arms or of a dose is taken apart into comparisons."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from drcate.cli.decisions import Decided
from drcate.cli.questions import Answers, Questions, answer
from drcate.cli.results_folder import CONTRAST_FOLDER, SLOPE_FOLDER
from drcate.core.defaults import ALPHA
from drcate.core.errors import collected_warnings
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.from_data import AnyEffects
from drcate.estimator.questions.arms import PAIRS, arms_of, contrast_table
from drcate.estimator.reporting.overview import overview_as_text
from drcate.estimator.reporting.printing import as_text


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
        answered, further, shared = [], [], fit.summary().warnings
        for own in comparisons(fit, control):
            answers = answer(own.effects, questions)
            own = own._replace(effects=_with_warnings(own.effects, answers.warnings))
            answered.append((own, answers))
            further += [f"{own.title}: {text}" for text in own.effects.summary().warnings if text not in shared]
        if isinstance(fit, ArmEffects) and control is not None:
            against = arms_of(fit.data_).number_of(control)
            pairs = contrast_table(fit.data_, fit.fit_.ate, "difference", ALPHA, simultaneous=True, control=against)
            fit = _restated(fit, estimates=fit.summary().estimates | {PAIRS: pairs})
        if not isinstance(fit, Effects):
            return cls(_with_warnings(fit, further), answered, decided)
        ((only, answers),) = answered
        answers.by_name |= decided.by_name
        answers.lacking += decided.lacking
        return cls(only.effects, answered, decided)

    @property
    def lacking(self) -> list[str]:
        """A sentence for each question that has no answer."""
        texts = (
            f"{own.title}: {text}" if own.title else text for own, found in self.answered for text in found.lacking
        )
        return list(dict.fromkeys([*texts, *self.decided.lacking]))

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


def _with_warnings(fit: AnyEffects, further: list[str]) -> Any:
    return _restated(fit, warnings=[*dict.fromkeys([*fit.summary().warnings, *further])])


def _restated(fit: Any, **fields: Any) -> Any:
    """Returns the fit with these fields of its summary replaced."""
    return type(fit)(fit.data_, fit.fit_, replace(fit.summary(), **fields), fit.recipe_)
