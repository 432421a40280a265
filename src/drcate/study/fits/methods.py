"""What a kind of method states: what it runs, which settings and code decide its numbers, and what it costs."""

import functools
import operator
from collections.abc import Hashable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

from drcate.core.errors import DrcateError

if TYPE_CHECKING:
    from drcate.study.fits.method_settings import MethodSettings
    from drcate.study.fits.nuisance_fit import NuisanceFit
    from drcate.study.fits.trial import Estimate, Trial


@dataclass(frozen=True)
class Method:
    module: ClassVar[str]  # its adapter is <module>_adapter.py in this folder
    description: ClassVar[str] = ""  # for the report, where its settings do not say what it is
    needs_modifiers: ClassVar[bool] = False
    needs_every_outcome: ClassVar[bool] = True

    name: str
    settings: "MethodSettings"
    level: float = 0.95  # of the study's intervals

    @property
    def group_column(self) -> int | None:
        return int(self.settings.groups[1:]) - 1 if self.settings.groups else None

    @property
    def targets_overlap(self) -> bool:
        return self.settings.weighting == "overlap"

    def for_arms_or_dose(self, has_arms: bool) -> "Method":
        raise DrcateError(f"{self.name} takes only two arms. Use DR-Auto, DR-Flex, or a function of your own.")

    def prepare(self) -> None:
        """Loads what the fits need, so that their time limit is not spent on that."""
        import_module(self._adapter())

    def fit(self, trial: "Trial") -> "Estimate":
        return import_module(self._adapter()).fit(trial, self)

    def setting_names(self) -> list[str]:
        raise NotImplementedError

    def own_seconds(self, n: int, p: int) -> float:
        """Returns rough CPU seconds per replicate, without the nuisance fits. They size the jobs."""
        raise NotImplementedError

    def nuisance_fits(self) -> list["NuisanceFit"]:
        return []

    def job_group(self) -> Hashable:
        """Returns a name for the methods that may share their jobs, and so their imports and nuisance fits."""
        return self.module

    def shared_work(self) -> set[Hashable]:
        """Returns names for the costly steps that another method in the same job would not have to repeat."""
        return {fit for fit in self.nuisance_fits() if not fit.is_stan}

    def modules(self) -> list[str]:
        """Returns the modules at which its code starts. What these import counts in its key too."""
        samplers = [module for fit in self.nuisance_fits() for module in fit.modules()]
        return [type(self).__module__, self._adapter(), *samplers]

    def used_settings(self) -> dict[str, Any]:
        values = {name: operator.attrgetter(name)(self.settings) for name in self.setting_names()}
        return {name: value.model_dump() if hasattr(value, "model_dump") else value for name, value in values.items()}

    def _adapter(self) -> str:
        return f"drcate.study.fits.{self.module}_adapter"

    def _basis_names(self) -> list[str]:
        return ["basis", "spline_df"] if self.settings.basis == "spline" else ["basis"]


class UserMethod(Method):
    module = "user"
    needs_every_outcome = False

    def setting_names(self) -> list[str]:
        return ["function", "options"]

    def for_arms_or_dose(self, has_arms: bool) -> Method:
        return self

    def job_group(self) -> Hashable:
        return self.module, self.settings.function

    def own_seconds(self, n: int, p: int) -> float:
        return 2.0

    def prepare(self) -> None:
        import_module(self._adapter()).prepare(self)

    @functools.cached_property
    def knows_level(self) -> bool:
        return bool(import_module(self._adapter()).asks_for_level(str(self.settings.function)))

    def used_settings(self) -> dict[str, Any]:
        """Returns its settings, with the level if the function can ask for it."""
        return super().used_settings() | ({"level": self.level} if self.knows_level else {})


class RMethod(UserMethod):
    module = "r"
