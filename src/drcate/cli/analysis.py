"""All that one run of `drcate fit` finds. A fit of arms or of a dose has an analysis for each of its comparisons."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from drcate.cli.questions import Answers, Questions, answer
from drcate.core.errors import collected_warnings
from drcate.estimator.effects import Effects, effect_within
from drcate.estimator.fitted import Comparison
from drcate.estimator.from_data import as_result
from drcate.estimator.reporting.summary import Section
from drcate.estimator.results import FitResult

ONLY_OF_EVERYONE = "This bears on the whole population's effect, and not on the target's."


def against(result: FitResult, control: str | None, doses: Sequence[float] | None) -> FitResult:
    """Returns the result with its comparisons made against this arm, or between these doses."""
    if control is None and doses is None:
        return result
    fitted, summary = result.fitted_ if control is None else result.fitted_.against(control), result.summary()
    if doses is not None:
        fitted = fitted.contrasting(*doses)
        summary = replace(summary, warnings=[*summary.warnings, *fitted.about_doses(fitted.pair)])
    stated = {name: getattr(summary, name) for name in ("estimand", "models", "diagnostics", "notes", "warnings")}
    return as_result(fitted, fitted.describe(**stated))


def effects_in(result: Any) -> list[tuple[Comparison, Effects]]:
    """Their warnings are in their summaries. A fit of one effect is its own only comparison, with no folder."""
    with collected_warnings():
        each = result.fitted_.comparisons()
        return [(part, effect_within(result, part.effect, []) if part.folder else result) for part in each]


@dataclass(frozen=True)
class FitAnalysis:
    result: Any
    answers: Answers
    parts: list[tuple[Comparison, "FitAnalysis"]] = field(default_factory=list)

    @classmethod
    def of(cls, result: FitResult, questions: Questions) -> "FitAnalysis":
        parts, further = [], []
        for comparison, effects in effects_in(result):
            answers = answer(effects, questions)
            about_overlap = comparison.effect.about_overlap
            needless = about_overlap(effects.default_target) if questions.target else []
            needed = about_overlap(questions.target) if questions.target else []
            part = cls(_with_warnings(effects, [*needed, *answers.warnings], needless), answers)
            if not comparison.folder:
                return part
            parts.append((comparison, part))
            new = (text for text in part.result.summary().warnings if text not in result.summary().warnings)
            further += [f"{comparison.effect.name}: {text}" for text in new]
        return cls(_with_warnings(result, further), Answers(), parts)

    @property
    def lacking(self) -> list[str]:
        """This has a sentence for each question that has no answer."""
        of_parts = [f"{comparison.effect.name}: {text}" for comparison, part in self.parts for text in part.lacking]
        return list(dict.fromkeys([*of_parts, *self.answers.lacking]))

    def _sections(self) -> Iterator[Section]:
        for comparison, part in self.parts:
            for section in part._sections():
                yield replace(section, heading=f"{comparison.effect.name}: {section.heading}")
        yield from (found.section for found in self.answers.by_name.values())

    def __str__(self) -> str:
        return str(self.result.summary().as_text(self._sections()))


def _with_warnings(result: FitResult, further: list[str], needless: Collection[str] = ()) -> FitResult:
    summary = result.summary()
    kept = [text for text in summary.warnings if text not in needless]
    notes = [f"{ONLY_OF_EVERYONE} {text}" for text in needless if text not in further]
    parts = dict(summary.parts)
    if notes:
        facts = parts["estimates"].facts
        average = {"Average effect": f"{facts['Average effect']}, which is partly extrapolated: see the notes"}
        parts["estimates"] = replace(parts["estimates"], facts=facts | average)
    warnings = list(dict.fromkeys([*kept, *further]))
    return as_result(result.fitted_, replace(summary, warnings=warnings, notes=[*summary.notes, *notes], parts=parts))
