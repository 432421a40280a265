"""The methods that are the library's estimator, with its defaults."""

from collections.abc import Hashable
from typing import ClassVar

from drcate.core.defaults import Kind
from drcate.core.errors import DrcateError
from drcate.study.fits.methods import Method

SAMPLERS = ("additive.additive_bcf", "bart.bart", "glm", "spike_slab")
USUAL_DRAWS = 400  # where the fit chooses how many


class LibraryMethod(Method):
    module = "library"
    needs_every_outcome = False
    treatment: ClassVar[Kind] = "two arms"

    def setting_names(self) -> list[str]:
        models = ["outcome_model", "propensity_model", "draws", "sample_split"]
        return [*models, *self._basis_names(), "weighting", "clip", "resamples", "groups"]

    def for_arms_or_dose(self, has_arms: bool) -> Method:
        if self.settings.groups:
            raise DrcateError(f"{self.name} has 'groups', which is for two arms. Use 'modifiers' in the scenario.")
        if not has_arms and (self.settings.weighting != "none" or self.settings.outcome_model == "bart"):
            raise DrcateError(
                f"{self.name} has overlap weights or BART as its outcome model, and a dose takes neither."
            )
        return (ArmsMethod if has_arms else DoseMethod)(self.name, self.settings, self.level)

    def shared_work(self) -> set[Hashable]:
        return {self.module}

    def modules(self) -> list[str]:
        return [*super().modules(), *(f"drcate.nuisance.{name}" for name in SAMPLERS)]

    def own_seconds(self, n: int, p: int) -> float:
        return (0.5 + (self.settings.draws or USUAL_DRAWS) / 2000) * (1 + n * (5e-4 + 3e-6 * p))


class ArmsMethod(LibraryMethod):
    treatment = "several arms"

    def setting_names(self) -> list[str]:
        return [*super().setting_names(), "policy_depth"]


class DoseMethod(LibraryMethod):
    treatment = "dose"
