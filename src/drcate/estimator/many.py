"""What the results of a fit of several arms and of a dose have in common."""

import functools
from dataclasses import replace
from pathlib import Path

from drcate.core.errors import warn
from drcate.estimator.effects import Effects
from drcate.estimator.fitting.assembly import FitRecipe, assemble_contrast
from drcate.estimator.questions.levels import Levels
from drcate.estimator.reporting.overview import Overview
from drcate.estimator.reporting.summarising import build_summary
from drcate.estimator.saving.archive import write_archive
from drcate.estimator.saving.parts import FitParts, LearnerState
from drcate.estimator.saving.storing import store
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.treatments.contrast import Contrast
from drcate.inputs.data import Data


class ManyEffects:
    def __init__(self, data: Data, fit: DoublyRobustFit, summary: Overview, recipe: FitRecipe) -> None:
        self.data_, self.fit_, self.summary_, self.recipe_ = data, fit, summary, recipe
        for cached in ("_levels", "_curve"):  # of an earlier fit by the same learner
            vars(self).pop(cached, None)

    def summary(self) -> Overview:
        """The estimates and the checks on them.

        Returns
        -------
        Overview
            Print it, or read its fields.

        Examples
        --------
        >>> result.summary().warnings
        []
        """
        return self.summary_

    def save(self, path: str | Path) -> None:
        """Write the fit to one file, for `drcate.load`. It holds the rows of the data, so guard it as you do them.

        Parameters
        ----------
        path : str or path
            The file to write. It is written whole or not at all.

        Examples
        --------
        >>> result.save("result.drcate")
        """
        parts = FitParts(self.data_, self.fit_, self.summary_, self.recipe_, self._learner_state())
        write_archive(Path(path), store(parts))

    def _effects_of(self, contrast: Contrast, control: str, treated: str, cautions: list[str]) -> Effects:
        """It raises only the warnings that the fit itself did not."""
        data, whole = replace(self.data_, control=control, treated=treated), self.summary_
        fit, recipe = assemble_contrast(self.fit_, contrast), replace(self.recipe_, treatment=contrast)
        summary = build_summary(data, fit, recipe.basis, whole.models, whole.diagnostics)
        inherited = whole.warnings if data.has_dose else []  # those on the weights along the dose
        summary = replace(summary, warnings=[*dict.fromkeys([*cautions, *summary.warnings, *inherited])])
        warn([text for text in summary.warnings if text not in whole.warnings], depth=2)
        return Effects(data, fit, summary, recipe)

    @functools.cached_property
    def _levels(self) -> Levels:
        return Levels(self.fit_)

    def _learner_state(self) -> LearnerState | None:
        return None
