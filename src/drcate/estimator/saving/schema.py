"""The format of a saved fit: a manifest of plain values, and named arrays. No class of the estimator is part of it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt

from drcate.core.arrays import Array
from drcate.estimator.fitting.settings import FitSettings
from drcate.nuisance.posterior import Role

FORMAT, FORMAT_VERSION = "drcate fit", 3
LARGEST = 1e100  # its square, and any sum of squares, is finite


class Saved(NamedTuple):
    """This is a file's content, before any check."""

    manifest: dict[str, Any]
    arrays: dict[str, Array]


class UnsoundError(ValueError):
    """The file breaks a rule of the format."""


def require(holds: object, rule: str) -> None:
    if not holds:
        raise UnsoundError(rule)


class Entry(NamedTuple):
    dtype: str
    axes: str  # their names, or fixed lengths. Axes of one name have one length
    meaning: str
    optional: bool = False
    may_be_infinite: bool = False


ARRAYS = {
    "y": Entry("f8", "rows", "the outcome, or where that was not seen a number that holds its place"),
    "seen": Entry("b1", "rows", "whether the outcome is known; absent if it always is", True),
    "time": Entry("f8", "rows", "how long the row was followed, if the outcome is a censored time", True),
    "event": Entry("b1", "rows", "whether that ended in the event", True),
    "thresholds/event_times": Entry("f8", "event_steps", "the times at which the next array has a step", True),
    "thresholds/event": Entry(
        "f8", "arms event_steps", "a row has no event by a time if its latent normal exceeds this", True
    ),
    "thresholds/censoring_times": Entry("f8", "censoring_steps", "the same, for any censoring", True),
    "thresholds/censoring": Entry("f8", "arms censoring_steps", "likewise", True),
    "t": Entry("f8", "rows", "the treatment, or any instrument. The scores and regressions are then the offer's"),
    "uptake": Entry("f8", "rows", "with an instrument, the treatment that was taken", True),
    "x": Entry("f8", "rows covariates", "the encoded covariates"),
    "v": Entry("f8", "rows modifiers", "the encoded modifiers; absent if they are x", True),
    "weights": Entry("f8", "rows", "the sampling weights", True),
    "clusters": Entry("i8", "rows", "each row's cluster, numbered from 0 with no gaps", True),
    "strata": Entry("i8", "rows", "each row's stratum, likewise", True),
    "outside": Entry("i8", "strata", "the sampled units of each stratum that have no row that counts", True),
    "known_propensity": Entry("f8", "rows", "the propensity, if it was given", True),
    "left_out": Entry(
        "i8", "left_out", "the places among the given rows of those that count for nothing, and are in no array", True
    ),
    "known_chances": Entry("f8", "rows propensities", "the chances of several arms, if they were given", True),
    "dose/knots": Entry("f8", "dose_knots", "of the cubic spline in a dose", True),
    "dose/scale": Entry("f8", "dose_scale", "c and w if that spline is in asinh((dose - c) / w), and else empty", True),
    "dose/heaps": Entry("f8", "heaps", "the doses that have a level of their own, at which the spline is 0", True),
    "dose/steps": Entry("f8", "dose_steps", "the heaps above which the other doses have a further level", True),
    "dose/mixing": Entry(
        "f8", "dose_terms arms", "from the cardinal splines, heaps, steps and a line to orthonormal functions", True
    ),
    "contrast/pair": Entry("f8", "2 arms", "in a contrast, each of its two means as weights of the model's arms", True),
    "contrast/bias": Entry("f8", "2 2", "a root of the covariance of their bias from smoothing", True),
    "sums/weights": Entry("f8", "columns functions", "of the flexible functions in each column", True),
    "sums/centres": Entry("f8", "functions function_draws", "what is taken from each draw of each of them", True),
    "sums/offsets": Entry("f8", "function_draws", "what is added to each draw of a contrast", True),
    "half": Entry("i8", "rows", "0 or 1: each row's half of a split sample", True),
    "scores/mean": Entry("f8", "columns rows", "the mean of w Z over all the draws"),
    "scores/mean_weights": Entry("f8", "rows", "the mean of w; absent if w is 1", True),
    "scores/kept": Entry("f4", "columns kept rows", "w Z under some of the draws"),
    "scores/kept_level": Entry("f8", "columns", "what was taken from each of those Z, if it lies far from 0", True),
    "scores/kept_weights": Entry("f4", "kept rows", "w under those draws; absent if w is 1", True),
    "nuisances/propensity": Entry("f8", "propensities rows", "the posterior mean, before clipping"),
    "nuisances/clipped": Entry("f8", "rows", "the share of the draws that were clipped"),
    "nuisances/response": Entry(
        "f8", "rows", "the response Y*. A fit of release 0.1 lacks it and the next seven", True
    ),
    "nuisances/outcome": Entry("f8", "arms rows", "the posterior mean of the outcome model m", True),
    "nuisances/correction": Entry("f8", "rows", "that of the residual, times the row's balancing weight", True),
    "nuisances/overlap": Entry("f8", "rows", "that of the overlap weight. A dose lacks it and the next four", True),
    "nuisances/overlap_outcome": Entry("f8", "arms rows", "that of m times the overlap weight", True),
    "nuisances/overlap_correction": Entry("f8", "rows", "the correction, for the overlap population", True),
    "nuisances/odds": Entry("f8", "propensities rows", "that of the odds of an arm against the row's own", True),
    "nuisances/odds_correction": Entry("f8", "propensities rows", "that of the residual times those odds", True),
    "nuisances/kept_propensity": Entry("f4", "propensities kept_nuisances rows", "some draws of the propensity"),
    "nuisances/kept_outcome": Entry("f4", "arms kept_nuisances rows", "those draws of each arm's mean, less y"),
    **{
        f"nuisances/{prefix}{name}": Entry(dtype, axes, meaning.format(of), True)
        for name, of in (
            ("missingness", "the chance that the outcome is missing"),
            ("event", "the latent of the event's time"),
            ("censoring", "the latent of the censoring's time"),
            ("uptake", "the chance of taking the treatment"),
        )
        for prefix, dtype, axes, meaning in (
            ("", "f8", "arms rows", "the posterior mean of {}"),
            ("kept_", "f4", "arms kept_nuisances rows", "the kept draws of {}"),
        )
    },
    "unknown_offsets": Entry("f8", "rows means", "the sd of what is not identified in each arm's mean", True),
    "basis/knot_counts": Entry("i8", "basis_modifiers", "how many knots each modifier has; under 3 is a line"),
    "basis/knots": Entry("f8", "knots", "those knots, end to end"),
    "basis/center": Entry("f8", "slopes", "what is subtracted from each term after the intercept"),
    "basis/scale": Entry("f8", "slopes", "what it is then divided by", may_be_infinite=True),
    "conditional/coefficients": Entry("f8", "columns terms", "the regression of each column on the basis"),
    "conditional/covariance": Entry(
        "f8", "3 columns terms columns terms", "its bootstrap, posterior and unidentified parts"
    ),
    "average/coefficients": Entry("f8", "columns 1", "the average of each column"),
    "average/covariance": Entry("f8", "3 columns 1 columns 1", "its three parts"),
}

# Under flexible/<function>/, for a flexible effect.
SURFACE_ARRAYS = {
    "order": Entry("i8", "inputs", "the column of v that is each input"),
    "coefficients": Entry(
        "f8", "draws features", "of a constant, the lines, curves, products, indexes and interactions"
    ),
    "log_tree_scale": Entry("f8", "features", "the trees are times exp(this sum of features, held within [-2, 2])"),
    "line_limits": Entry("f8", "2 inputs", "each input is held between these"),
    "line_center": Entry("f8", "inputs", "what is then subtracted from it"),
    "line_scale": Entry("f8", "inputs", "what it is then divided by, to give its line", may_be_infinite=True),
    "curve_sizes": Entry("i8", "curves 4", "each curve's input, and its numbers of map points, knots and features"),
    "curve_maps": Entry("f8", "2 map_points", "the points of each map that pulls in a long tail, end to end"),
    "curve_knots": Entry("f8", "curve_knots", "end to end"),
    "curve_weights": Entry("f8", "curve_weights", "from each spline's terms to its features, row by row, end to end"),
    "products": Entry("i8", "2 products", "the two lines of each product"),
    "index_weights": Entry("f8", "indexes inputs", "of the lines in each single index"),
    "index_ranges": Entry("f8", "indexes 3", "its centre and its two limits"),
    "index_slopes": Entry("f8", "indexes 4", "the derivative of its curve, in Hermite polynomials"),
    "interaction_lines": Entry("i8", "interaction_lines 2", "an interaction's number, and a line in its product", True),
    "interaction_steps": Entry("i8", "steps 2", "an interaction's number, and the line of a step in its product", True),
    "step_cuts": Entry("f8", "steps 2", "c and s of each step, which is 2 (1 - s) above c, and else -2 s", True),
    "factor_sizes": Entry("i8", "factors 3", "each factor's first input, its number of inputs, and of values", True),
    "factor_slopes": Entry("i8", "factors", "the line that each factor's values multiply, or -1 for none", True),
    "factor_values": Entry("f8", "factor_values", "end to end. A row's is the sum of k times its kth input", True),
    "intercepts": Entry("f4", "draws levels", "of each factor's values and then of any other, end to end", True),
    "cut_counts": Entry("i8", "inputs", "at how many places a tree can cut each input"),
    "cuts": Entry("f8", "cuts", "those places, end to end"),
    "node_counts": Entry("i8", "draws", "how many nodes each draw's forest has"),
    "nodes": Entry("i4", "nodes", "256 times the tree, plus the place in it: place i has the children 2i and 2i + 1"),
    "node_cuts": Entry("i4", "nodes", "the cut at or under which a row goes left; -1 in a leaf"),
    "node_values": Entry("f4", "nodes", "a leaf's value"),
}


def check_arrays(arrays: Mapping[str, Array], entries: Mapping[str, Entry], known: Mapping[str, int]) -> None:
    """Checks their names, types, shapes and magnitudes. `known` has the lengths of some axes."""
    lengths = dict(known)
    for name in arrays:
        require(name in entries, f"it has an unknown array, {name}")
    for name, entry in entries.items():
        if (array := arrays.get(name)) is None:
            require(entry.optional, f"it lacks the array {name}")
            continue
        axes = entry.axes.split()
        require(array.dtype == np.dtype(entry.dtype), f"{name} holds {array.dtype}, not {np.dtype(entry.dtype)}")
        require(array.ndim == len(axes), f"{name} has {array.ndim} axes, not {len(axes)}")
        for axis, length in zip(axes, array.shape, strict=True):
            expected = int(axis) if axis.isdecimal() else lengths.setdefault(axis, length)
            require(length == expected, f"{name} has the length {length} where {expected} belongs")
        if array.dtype.kind == "f" and array.size:
            low, high = float(array.min()), float(array.max())  # NaN if any is
            require(low > -LARGEST and (high < LARGEST or entry.may_be_infinite), f"{name} is not finite")


def pieces(values: Array, sizes: Array, name: str) -> list[Array]:
    """Cuts up what was laid end to end along the last axis."""
    total = values.shape[-1]
    require(((sizes >= 0) & (sizes <= total)).all() and sizes.sum() == total, f"the sizes of {name} do not add up")
    return [values[..., stop - size : stop] for size, stop in zip(sizes, sizes.cumsum(), strict=True)]


def end_to_end(parts: list[Array], dtype: str = "f8") -> Array:
    return np.concatenate([np.empty(0, dtype), *(part.ravel() for part in parts)])


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


Scalar = bool | int | float | str | None
DegreesOfFreedom = Annotated[float, Field(gt=0)]


class ColumnRecord(Record):
    """This is one column of the modifiers as the user gave them, or one level of their index."""

    name: str | int | None
    values: str | list[Scalar]  # the name of an array, or the values themselves
    categories: "ColumnRecord | None" = None  # with these, the values are their numbers, and -1 is a gap


class EncodingRecord(Record):
    """This says how a table's columns become numbers."""

    by_name: bool
    columns: list[str]
    constant: list[str]
    times: list[str]
    levels: dict[str, list[str]]
    gap_counts: dict[str, PositiveInt]
    gap_indicators: list[str]
    gap_fills: dict[str, list[Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]]]
    first_years: dict[str, Annotated[int, Field(ge=1, le=9999)]] = {}


class CovariatesRecord(Record):
    names: list[str]
    dates: list[str]
    large_factors: list[tuple[NonNegativeInt, NonNegativeInt]]  # the start and stop of each one's columns of x
    encoding: EncodingRecord | None


class ModifiersRecord(Record):
    encoding: EncodingRecord
    columns: list[ColumnRecord]
    index: list[ColumnRecord] = Field(min_length=1)
    index_was_given: bool


class TreatmentRecord(Record):
    kind: str
    name: str
    arms: list[str]
    values: list[bool | int | float | str] | None = None
    order: list[NonNegativeInt] | None = None
    compared: tuple[str, str] | None = None


class FollowUpRecord(Record):
    event: str
    horizon: float = Field(gt=0, lt=LARGEST)
    time: float | None = Field(ge=0, lt=LARGEST)


class OutcomeRecord(Record):
    name: str
    event: str | None
    follow_up: FollowUpRecord | None = None


class ModelRecord(Record):
    name: str
    settings: dict[str, Scalar]


class LearnerRecord(Record):
    parameters: dict[str, Scalar | ModelRecord]
    models: dict[Role, ModelRecord]  # as they were fitted


class RegressionRecord(Record):
    df: DegreesOfFreedom
    redrawn_resamples: NonNegativeInt


class FlexibleRecord(Record):
    route: Literal["outcome model", "second stage"]
    shift: float = Field(gt=-LARGEST, lt=LARGEST)
    df: DegreesOfFreedom
    trees: PositiveInt
    chains: PositiveInt
    is_risk: bool = False
    odds: float = Field(1.0, gt=0, lt=LARGEST)
    is_latent: bool = False


class WaldRecord(Record):
    statistic: float
    df: int
    p_value: float


class OverlapRecord(Record):
    control_range: tuple[float, float]
    treated_range: tuple[float, float]
    extreme_share: float
    clip: float
    clipped_share: float
    clipped_rows: int
    effective_control: float
    effective_treated: float


class BalanceRecord(Record):
    covariate: str
    unweighted: float
    weighted: float


class CoefficientRecord(Record):
    term: str
    estimate: float
    stderr: float
    lower: float
    upper: float
    p_value: float
    posterior_share: float


class MixingRecord(Record):
    r_hat: float
    ess: float
    divergences: int


class LackOfFitRecord(Record):
    term: str
    terms: int
    p_value: float


class SummaryRecord(Record):
    """These are the keys of summary.json that are read back. The others follow from the fit."""

    model_config = ConfigDict(extra="ignore")

    n: int
    draws: PositiveInt
    weighting: str
    estimand: str | None = None
    models: dict[str, str]
    diagnostics: dict[str, MixingRecord]
    notes: list[str]
    warnings: list[str]


class EffectSummaryRecord(SummaryRecord):
    """The checks of one effect are read back too, since an earlier release may have made them in another way."""

    heterogeneity: WaldRecord
    lack_of_fit: LackOfFitRecord | None = None
    overlap: OverlapRecord
    balance: list[BalanceRecord]
    coefficients: list[CoefficientRecord] | None = None


class Manifest(Record):
    """The content of fit.json.

    Parameters
    ----------
    format, format_version
        "drcate fit", and 3. Format 2 lacked `dropped_rows`, and had the terms of the score in one array.
    settings
        The options of `BayesianDRLearner` that the fit used, apart from its models.
    treatment
        Its `kind`, its `name`, and the labels of its `arms`. The kind "two arms" has the control first; the others
        are "several arms" and "dose". `values` are the labels as the user's column held them, and `order` is that in
        which to show them. A contrast within either of the last two names its control and its treatment in `compared`,
        where an average slope has two empty labels.
    uptake
        With an instrument, `treatment` describes that, and this describes the treatment. A flexible effect is then the
        compliers'.
    outcome
        Its `name`, and the label of the `event` if it is binary. A censored time has a `follow_up`: its `event` in
        words, its `horizon`, and the `time` if the fit is of the chance of surviving past that.
    covariates
        The `names` of the columns of x, and the `encoding` that made them from the user's table.
    modifiers
        Their `encoding`, and their `columns` and `index` as the user gave them, with any rows that were left out.
        Numbers, dates and the codes of categories are in the arrays frame/0, frame/1 and so on.
    models
        The propensity model and the outcome model as they were chosen. It is null if they cannot be fitted again,
        because the draws were given or a model was of the user's own class.
    learner
        The parameters and the fitted models of a `BayesianDRLearner`; null for other fits.
    conditional, average
        The degrees of freedom of each regression, and how many of its resamples were redrawn.
    flexible
        For a flexible effect, one entry for each of its functions: its `route`, its `shift`, its `df`, and its numbers
        of `trees` and of `chains`, which took turns at the draws. One that `is_latent` is an arm's latent of the event.
    summary
        The summary, with the keys of summary.json.
    missing_codes
        What `drcate fit --missing` named, which `drcate predict` then reads as missing too.
    dropped_rows
        How many rows `drcate fit --drop-missing` dropped, which the estimand states.
    input_notes, input_warnings
        Those of the summary that are about the data alone, and so hold for a trimmed fit too.
    knots_by_weight
        Whether sampling weights place the knots of `effect_by_modifier`. In a fit of release 0.2 they do not.
    allows_for_luck
        Whether later intervals allow for residuals that are small by chance. Before release 0.4 they do not.
    """

    format: Literal["drcate fit"]
    format_version: Literal[3]
    settings: FitSettings
    treatment: TreatmentRecord
    uptake: TreatmentRecord | None = None
    outcome: OutcomeRecord
    covariates: CovariatesRecord
    modifiers: ModifiersRecord
    models: dict[Role, str | ModelRecord] | None
    learner: LearnerRecord | None
    conditional: RegressionRecord
    average: RegressionRecord
    flexible: list[FlexibleRecord]
    summary: Annotated[EffectSummaryRecord | SummaryRecord, Field(union_mode="left_to_right")]
    missing_codes: list[str] = []
    dropped_rows: NonNegativeInt = 0
    input_notes: list[str] = []
    input_warnings: list[str] = []
    knots_by_weight: bool = False
    allows_for_luck: bool = False
