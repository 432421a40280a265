"""The competitors' settings."""

from typing import Literal

from pydantic import Field

from drcate.core.options import Options

Library = Literal["drcate", "scikit-learn"]


class Forest(Options):
    """A random forest, with the defaults of R's ranger.

    Parameters
    ----------
    library : {"drcate", "scikit-learn"}
        Whose code grows it.
    trees : int
        How many trees are averaged.
    features : int
        How many columns are tried at each split. By default, the square root of p.
    regression_node, probability_node : int
        A node with at most this many rows is not split: for an outcome, and for the treatment.
    refit_trees : int
        How many trees the outcome's forests have in a bootstrap refit. By default, as many as `trees`.
    """

    library: Library = "drcate"
    trees: int = Field(500, ge=1)
    features: int | None = Field(None, ge=1)
    regression_node: int = Field(5, ge=1)
    probability_node: int = Field(10, ge=1)
    refit_trees: int | None = Field(None, ge=1)


class Lasso(Options):
    """A lasso whose penalty has the least cross-validated loss, on the grid of R's glmnet.

    Parameters
    ----------
    library : {"drcate", "scikit-learn"}
        Whose code fits it. scikit-learn's logistic lasso keeps its own coarse grid of ten penalties.
    folds, penalties : int
        The folds of the cross-validation, and the length of the grid.
    patience : int
        The search ends after this many penalties with no new best.
    refit_stride : int
        A bootstrap refit cross-validates only every so many penalties, and finds the best between them by
        interpolation. 1 tries them all, as the fit itself always does.
    """

    library: Library = "drcate"
    folds: int = Field(10, ge=2)
    penalties: int = Field(100, ge=2)
    patience: int = Field(15, ge=1)
    refit_stride: int = Field(3, ge=1)


class Dml(Options):
    """Debiased machine learning, and its bootstrap.

    Parameters
    ----------
    folds : int
        The folds of the cross-fitting. Two mirror the paper's two-way split.
    resamples : int
        A `.boot` method refits everything on each. Its SE is the sd of the refits, and its estimate is the plain
        method's.
    copies : {"apart", "together"}
        A resample holds copies of a row, which may fall into different folds and so predict each other. `together`
        keeps them in one fold, both DML's and the lasso's own.
    """

    folds: int = Field(2, ge=2)
    resamples: int = Field(50, ge=2)
    copies: Literal["apart", "together"] = "apart"


class CausalForest(Options):
    """An honest causal forest, as near to the defaults of R's grf as EconML allows.

    Parameters
    ----------
    library : {"econml", "drcate"}
        drcate, as in the paper's config, has the same trees and variance in compiled code.
    trees : int
        How many trees are averaged; a multiple of 4.
    min_leaf : int
        The fewest rows in a leaf.
    subsample : float
        The share of the rows that each tree sees.
    criterion : {"het", "mse"}
        What a split maximises. `mse` always runs on EconML.
    centring_trees : int
        The size of the out-of-bag forests that centre the treatment and the outcome.
    """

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
        return f"drcate.competitors.{'learners.honest_forest' if self.is_compiled else 'econml_forest'}"
