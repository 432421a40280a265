"""Where the posterior draws of a fit come from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from drcate.core.folds import Fold
from drcate.inference.doubly_robust import IsPrecise
from drcate.inference.draws import NuisanceDraws
from drcate.inference.stages.flexible import FunctionSums
from drcate.nuisance.posterior import Diagnostics


class DrawSource(Protocol):
    """`diagnostics` and `surface` hold once the draws have been taken."""

    draws: int  # at most
    may_stop_at: int | None  # the fewest draws, if it stops once they are enough
    is_widened: bool  # should the intervals allow for poor overlap and for small arms? The paper's do not
    sees_only_x: bool  # were the models fitted to the sample's covariates, and no others?
    diagnostics: dict[str, Diagnostics]
    surface: FunctionSums | None  # the outcome model's own draws of each column, if it has them

    def batches(self, fold: Fold, is_precise: IsPrecise) -> Iterable[NuisanceDraws]:
        """Yields the draws in order, at the fold's test rows."""

    def describe(self) -> dict[str, str]:
        """Returns each model in words."""


@dataclass
class GivenDraws:
    """These draws come from models that were fitted elsewhere."""

    draws: int
    batches_of: Callable[[Fold], Iterable[NuisanceDraws]]
    is_widened: bool = False
    sees_only_x: bool = False
    diagnostics: dict[str, Diagnostics] = field(default_factory=dict)
    surface: FunctionSums | None = None
    may_stop_at: int | None = None

    def batches(self, fold: Fold, is_precise: IsPrecise) -> Iterable[NuisanceDraws]:
        return self.batches_of(fold)

    def describe(self) -> dict[str, str]:
        return dict.fromkeys(("propensity", "outcome"), "given draws")
