"""The competitors' settings."""

from typing import Literal

from pydantic import Field

from drcate.core.options import Options

Library = Literal["drcate", "scikit-learn"]


class Forest(Options):
    """A random forest with the defaults of R's ranger. A node with at most `*_node` rows is not split."""

    library: Library = "drcate"
    trees: int = Field(500, ge=1)
    features: int | None = Field(None, ge=1)  # tried at each split; the root of p if not given
    regression_node: int = Field(5, ge=1)
    probability_node: int = Field(10, ge=1)


class Lasso(Options):
    """A lasso whose penalty has the least cross-validated loss, on the grid of R's glmnet."""

    library: Library = "drcate"
    folds: int = Field(10, ge=2)
    penalties: int = Field(100, ge=2)
    patience: int = Field(15, ge=1)  # the search ends after this many penalties with no new best
    refit_stride: int = Field(3, ge=1)  # a bootstrap refit cross-validates every so many penalties, and interpolates


class Dml(Options):
    folds: int = Field(2, ge=2)
    resamples: int = Field(50, ge=2)
    copies: Literal["apart", "together"] = "apart"


class CausalForest(Options):
    """An honest causal forest, as near to the defaults of R's grf as EconML allows."""

    library: Literal["econml", "drcate"] = "econml"
    trees: int = Field(2000, ge=8, multiple_of=4)
    min_leaf: int = Field(5, ge=1)
    subsample: float = Field(0.5, gt=0, le=0.5)
    criterion: Literal["het", "mse"] = "het"
    centring_trees: int = Field(500, ge=50)

    @property
    def is_compiled(self) -> bool:
        return self.library == "drcate" and self.criterion == "het"  # only EconML has the other criterion

    @property
    def module(self) -> str:
        return f"drcate.competitors.{'honest_forest' if self.is_compiled else 'econml_forest'}"
