"""The methods that are the library's estimator, with its defaults."""

from drcate.study.fits.methods import Method
from drcate.study.fits.nuisance_fit import forest_seconds

SAMPLERS = ("additive.additive_bcf", "bart.bart", "glm", "spike_slab")


class LibraryMethod(Method):
    module = "library"
    description = "BayesianDRLearner, whose models have the library's own settings"

    def setting_names(self) -> list[str]:
        models = ["outcome_model", "propensity_model", "draws", "sample_split"]
        return [*models, *self._basis_names(), "weighting", "clip", "resamples", "groups"]

    def modules(self) -> list[str]:
        return [*super().modules(), *(f"drcate.nuisance.{name}" for name in SAMPLERS)]

    def own_seconds(self, n: int, p: int) -> float:
        return 0.1 + forest_seconds(150, 600 + self.settings.draws, n)
