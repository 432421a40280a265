"""One posterior of a data set, which several methods may share."""

from typing import TYPE_CHECKING, Any, NamedTuple

from drcate.core.folds import WHOLE

if TYPE_CHECKING:
    from drcate.nuisance.posterior import Role


class NuisanceFit(NamedTuple):
    model: Any
    role: "Role"
    fold: str
    draws: int

    @property
    def is_stan(self) -> bool:
        return self.model.name == "glm"

    def modules(self) -> list[str]:
        return [type(self.model).__module__, self.model.module]

    def seconds(self, n: int, p: int) -> float:
        rows = n if self.fold == WHOLE.name else n / 2
        if self.is_stan:
            steps = 2 ** min(self.model.max_depth, 3) - 1
            per_step = 0.005 + 2.7e-6 * rows * p if self.role == "propensity" else 0.005
            return (0.015 + steps * per_step) * self.draws / 1000
        sweeps = self.model.burn_in + self.model.thin * self.draws
        if self.model.name == "bart":
            return forest_seconds(self.model.trees, sweeps, rows)
        return sweeps * p * (2.5e-8 + 7e-11 * rows)


def forest_seconds(trees: int, sweeps: int, rows: float) -> float:
    return trees * sweeps * (3.6e-7 + 5.5e-10 * rows)
