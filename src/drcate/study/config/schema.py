"""The keys of a config, with their types and defaults. docs/reference/config-keys.md is made from the docstrings."""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from drcate.core import defaults
from drcate.core.options import Options
from drcate.study.fits.method_settings import Settings

MOST_REPLICATES = 100_000
MOST_ROWS = 100_000
MOST_LOCATIONS = 10_000
FIXED_FACTORS = ("scenario", "n", "method", "measure")
MEASURE_TITLES = {  # in the order of the summary's columns
    "rmse": "RMSE",
    "se_ratio": "SE ratio",
    "coverage": "Coverage",
    "abs_bias": "Absolute bias",
    "mean_se": "Mean SE",
    "variability": "Effect variability",
    "true_variability": "True variability",
    "band_coverage": "Coverage of the band",
    "rejection_rate": "Rejection rate",
    "ate_bias": "ATE bias",
    "ate_rmse": "ATE RMSE",
    "ate_coverage": "ATE coverage",
    "interval_length": "Interval length",
    "pehe": "PEHE",
    "ate_se_ratio": "ATE SE ratio",
    "ate_interval_length": "ATE interval length",
    "ate_median_error": "ATE median error",
    "ate_rejection_rate": "ATE rejection rate",
    "regret": "Regret",
    "value_coverage": "Value coverage",
    "mse": "MSE",
    "pooled_se_ratio": "Pooled SE ratio",
}


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,46}[A-Za-z0-9_])?", name):
        raise ValueError(
            f"{name[:60]!r} is not safe as a folder name. Use up to 48 letters, digits, '_', '-' and '.', "
            "and start and end with a letter or a digit"
        )
    return name


def _label(name: str) -> str:
    if not (0 < len(name) <= 48 and name[0].isalnum() and name.isprintable()):
        raise ValueError("A method's name starts with a letter or a digit, and has up to 48 characters")
    return name


def _distinct(items: list[Any]) -> list[Any]:
    if repeated := [item for k, item in enumerate(items) if item in items[:k]]:
        raise ValueError(f"{repeated[0]} is listed twice. Remove one")
    return items


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _not_a_count(value: Any) -> Any:
    if type(value) is int:
        raise ValueError("The number of modifiers cannot be negative")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _split_at_commas(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


Text = Annotated[str, BeforeValidator(_as_text)]
FolderName = Annotated[Text, AfterValidator(_folder_name)]
Label = Annotated[str, AfterValidator(_label)]
Listed = (Field(min_length=1, max_length=1000), BeforeValidator(_as_list), AfterValidator(_distinct))
Names = Annotated[list[Text], *Listed]
Numbers = Annotated[list[float], *Listed]
SampleSizes = Annotated[list[Annotated[int, Field(ge=10, le=MOST_ROWS)]], *Listed]
Replicates = Annotated[int, Field(ge=1, le=MOST_REPLICATES)]
Locations = Annotated[Annotated[int, Field(ge=1, le=MOST_LOCATIONS)] | str, Field(union_mode="left_to_right")]
Parameter = Annotated[float | str, Field(union_mode="left_to_right")]
Digits = Annotated[int, Field(ge=0, le=10)]
Precision = dict[str, Annotated[float, Field(gt=0)]]


class Scenario(Options):
    """One way to generate data. It needs `p` and the three formulas, unless it has a generator, a benchmark or a table.

    Parameters
    ----------
    title : text
        For the figures. By default it is the scenario's name.
    methods : list of names
        Built-in methods, or those defined under `methods`.
    sample_sizes, replicates, locations, precision
        As at the top level, for this scenario alone.
    basis : {"linear", "spline"}
        How the effect may depend on the modifiers. The spline is additive, natural and cubic, with knots at quantiles.
        A binary modifier stays linear.
    spline_df : int
        The degrees of freedom of each spline.
    modifiers : int or list of names
        How many of the first covariates are in V, or a list such as `[x1, x8]`. By default, all of them. With 0
        the study is of the average effect alone.
    parameters : mapping
        Named numbers for the formulas or the generator. A generator can take text too.
    sweep : mapping
        Lists of values for parameters or keys. Every combination becomes a scenario.
    common_random_numbers : bool
        Draw every scenario of the sweep from the same random numbers, so that its curves are smooth.
    generator : file.py:function
        A function of your own, in Python or R, that draws the data, in place of `p` and the formulas.
    treatment : {"two arms", "several arms", "dose"}
        What a generator of whole designs gives as `t`. Such a generator's `x` may be a data frame with text and gaps,
        and it may name some of the columns as `modifiers`. With several arms or a dose it also returns `at`, the arm or
        the dose that each row's `effect` is of. To score a policy, it returns each row's `means` under the arms.
    benchmark : name or path
        Numbered data sets with a known truth, in place of the formulas: `acic2016`, `ihdp` or a folder.
    covariates : path
        A table of real covariates, in place of `p`. The rows and the locations are drawn from it with replacement.
    columns : list of names
        The columns of that table to use. By default, all of them.
    p : int or formula
        How many covariates there are, such as `10` or `2 * n`.
    propensity : formula
        The chance of treatment. With `arms`, it is proportional to the chance of the arm `t`.
    arms : int
        How many arms the treatment has, numbered from 0. The mean outcome in the arm `t` is baseline + effect.
    dose : formula
        Each row's dose, in place of `propensity`. It may use `noise`, a standard normal. The mean outcome at the dose
        `t` is baseline + effect.
    baseline : formula
        The mean outcome under control.
    effect : formula
        The true effect. It may use only the modifiers, and with `arms` or `dose` also `t`.
    outcome : {"continuous", "binary"}
        A binary outcome is drawn as 0 or 1. Then baseline and baseline + effect are risks, and there is no noise.
    noise_sd : formula
        The sd of the noise. It may use `t`.
    noise_df : float
        Makes the noise Student's t with this many degrees of freedom (over 2), scaled to variance 1. By default it is
        normal.
    correlation : float
        The correlation of neighbouring covariates. Those that are k apart have its k-th power.
    binary : mapping
        Covariates to make binary: `{x3: 0.2}` makes x3 1 in its top 20%, and 0 elsewhere.
    uniform : pair or mapping
        `[0, 1]` makes every covariate that is not binary uniform between those limits, and `{x2: [-1, 1]}` only those
        that it names. A correlation is then that of the normals behind them.
    clusters : int
        How many clusters the n rows come in. By default the rows are independent.
    cluster_covariates : list of names
        The covariates that are the same throughout a cluster.
    cluster_sd, cluster_effect_sd : float
        The sds of a cluster's own intercept, and of its own addition to the effect. Neither is part of the truth.
    cluster_size_sd : float
        The sd of the logarithm of the clusters' sizes.
    treated_by : {"row", "cluster"}
        What the treatment is given to. For clusters, the propensity may use only their covariates.
    sampled : formula
        A row's chance of being sampled, which may use `t` and `y`. The methods get its inverse as the weight.
    strata : int
        Cuts x1 into this many equally likely slices, and takes equally many rows or clusters from each.
    known_propensity : bool
        Give the methods the true propensity, as in a trial.
    gaps : mapping
        `{x3: x5}` makes x3 missing where the binary x5 is 1. The methods, the propensity and the effect see 0 there.
    seen : formula
        A row's chance of having an outcome, which may use `t`. The other rows drop out.
    time, censoring : formula
        The times of a row's event and of its censoring, in place of `baseline` and `effect`. Each may use `t`, and
        `noise`, a standard normal of its own. The methods see the earlier time, and whether it was the event's.
    horizon : float
        With `time`, the true effect is on the mean time up to this.
    uptake : formula
        A row's chance of taking the treatment, which may use `offer`, 0 or 1, and `hidden`, a standard normal that no
        method sees. The offer is the instrument, and `propensity` is its chance.
    confounding : float
        With `uptake`, the outcome gains this times `hidden`.
    """

    title: Text | None = None
    methods: Names
    sample_sizes: SampleSizes | None = None
    replicates: Replicates | None = None
    locations: Locations | None = None
    basis: Literal["linear", "spline"] = defaults.PAPERS_BASIS
    spline_df: int = Field(defaults.SPLINE_DF, ge=2, le=20)
    modifiers: Annotated[int, Field(ge=0, strict=True)] | Annotated[Names, BeforeValidator(_not_a_count)] | None = None
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    sweep: dict[str, Annotated[list[Parameter], *Listed]] = Field(default_factory=dict)
    common_random_numbers: bool = False
    precision: Precision | None = None
    generator: str | None = None
    treatment: defaults.Kind = "two arms"
    benchmark: str | None = None
    covariates: str | None = None
    columns: Names | None = None

    p: Text | None = None
    propensity: Text | None = None
    arms: int | None = Field(None, ge=2, le=defaults.MOST_ARMS)
    dose: Text | None = None
    baseline: Text | None = None
    effect: Text | None = None
    outcome: Literal["continuous", "binary"] = "continuous"
    noise_sd: Text = "1"
    noise_df: float | None = Field(None, gt=2)
    correlation: float = Field(0, gt=-1, lt=1)
    binary: dict[str, Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=dict)
    uniform: tuple[float, float] | dict[str, tuple[float, float]] = Field(default_factory=dict)

    clusters: int | None = Field(None, ge=4)
    cluster_covariates: Names | None = None
    cluster_sd: float = Field(1, ge=0)
    cluster_effect_sd: float = Field(0, ge=0)
    cluster_size_sd: float = Field(0, ge=0, le=3)
    treated_by: Literal["row", "cluster"] = "row"

    sampled: Text | None = None
    strata: int | None = Field(None, ge=2)
    known_propensity: bool = False
    gaps: dict[str, str] = Field(default_factory=dict)

    seen: Text | None = None
    time: Text | None = None
    censoring: Text | None = None
    horizon: float | None = Field(None, gt=0, allow_inf_nan=False)
    uptake: Text | None = None
    confounding: float = Field(1.0, allow_inf_nan=False)

    @property
    def kind(self) -> defaults.Kind:
        return "several arms" if self.arms else "dose" if self.dose else self.treatment


class MethodEntry(Options):
    """A variant under a name of your own, or a change to the built-in method of that name.

    It takes any setting that the method uses, and the keys below, whose defaults are those of the method it is like.

    Parameters
    ----------
    like : name
        The built-in method to start from.
    replicates : int
        At most this many, for a costly method. Its figures then show the count.
    sweep : mapping
        Lists of values for settings, such as `clip` or `bart.trees`, or for the options of your own function. Every
        combination becomes a method, with a name such as `Ridge penalty 0.1`.
    """

    model_config = ConfigDict(extra="allow")

    like: str | None = None
    replicates: Replicates | None = None
    sweep: dict[str, Annotated[list[bool | int | float | str], *Listed]] | None = None


class Exhibit(Options):
    """The keys that a figure and a table share.

    Parameters
    ----------
    caption : text
        What it shows.
    scenarios : list of names
        One that the study lacks is left out, with a note.
    methods : list of names
        By default, all that those scenarios have.
    measures : list of names
        Any measures of the summary, or your own. One that no method has is left out.
    locations : {"random", "observed"}
        The points at which the effect is scored.
    labels : mapping
        The words to print for a scenario, a method, a measure, `n` or a swept name, as in `{DR-BART: Ours, p: d}`.
    """

    caption: Text = ""
    scenarios: Names
    methods: Names | None = None
    measures: Names = Field(["rmse", "se_ratio", "coverage"])
    locations: Literal["random", "observed"] = "random"
    labels: dict[str, Text] = Field(default_factory=dict)


class Figure(Exhibit):
    """One figure, with scenarios across and measures down.

    Parameters
    ----------
    width : float
        In inches. The text keeps its size, so give the width at which the figure will be printed.
    rmse : {"scaled", "plain"}
        A scaled RMSE is divided by the smallest in its panel. That is the default where every panel has lines for
        several methods.
    against : name
        A measure for the x axis. Each cell then gets a panel, with a point for each method.
    along : name
        A method that has a sweep of one number. That number is then on the x axis, and each cell gets a column.
    se_ratio_limit : float
        Larger SE ratios are cut at this value, and marked.
    """

    width: float | None = Field(None, ge=2, le=50)
    rmse: Literal["scaled", "plain"] | None = None
    against: str | None = None
    along: str | None = None
    se_ratio_limit: float | None = Field(None, gt=1)


class ResultTable(Exhibit):
    """One table, as LaTeX and as CSV. Its factors are `scenario`, each swept name, `n`, `method` and `measure`.

    Parameters
    ----------
    rows : list of factors
        The slowest first. A factor that varies and is named nowhere is added to them.
    columns : list of factors
        Each makes a line of the heading, from the top. By default the columns are the measures.
    digits : int or mapping
        The decimal places of every measure, or of some by name. By default they are 3.
    mcse : {"brackets", "last_digit", "none"}
        How the Monte Carlo SE is shown: as in 0.95 (0.01), as in 0.95 (1), or not at all.
    """

    rows: Names | None = None
    columns: Names | None = None
    digits: Digits | dict[str, Digits] = 3
    mcse: Literal["brackets", "last_digit", "none"] = "brackets"


class Check(Options):
    """Rules, and the cells in which they must hold.

    Each inequality gets a t-test in both directions, and a verdict needs p < 0.01. To reproduce a claim about eight
    cells, each needs p < 0.01. Any one of them could refute it, so by Bonferroni's rule that one needs p < 0.01 / 8.

    A rule that sets a method against a number, or against another sample size, gets no verdict if over 1% of the fits
    failed or lack the measure, since the hard data sets may be the missing ones. A result counts for neither side if it
    has under 30 replicates, or varies between locations and has under 30 of those. The tests of a share, such as a
    coverage, allow for misses that are too rare to have been seen.

    An analysis of NHANES has the terms `ate[DR]` and `variability[DR]`. It also has `rank[DR @ Female]`, a modifier's
    place by p-value, and `rise[DR @ Female]`, the last value of its curve less the first. It is repeated with
    `nhanes.repeats` seeds in place of replicates, so its claims are about the estimates on that one sample.

    Parameters
    ----------
    scenarios, analyses : list of names
        Where to look; give one of the two. A sweep's name stands for all its values.
    sample_sizes : list of int
        By default, each scenario's own. Name them, so that a run on fewer cannot speak for all.
    locations : {"random", "observed"}
        The points at which the effect is scored.
    holds_in : {"all", "most", "any"}
        In how many of the cells the rules must hold. Most is over half.
    rules : list of inequalities
        A cell counts if all of them hold in it.
    """

    scenarios: Names | None = None
    analyses: Names | None = None
    sample_sizes: SampleSizes | None = None
    locations: Literal["random", "observed"] = "random"
    holds_in: Literal["all", "most", "any"] = "all"
    rules: Names


class Claim(Options):
    """Something that you expect of the results.

    Parameters
    ----------
    section : text
        Where the claim is made, for the ledger.
    says : text
        The claim in words.
    checks : list
        One check, or a list of checks that must all hold.
    """

    section: Text = ""
    says: Text
    checks: Annotated[list[Check], *Listed]


class SurveyDesign(Options):
    """The survey's design. With it, an analysis may list only DR methods.

    Parameters
    ----------
    weights, clusters, strata : formula
        The sampling weight, the cluster and the stratum of each person.
    """

    weights: str | None = None
    clusters: str | None = None
    strata: str | None = None


class Analysis(Options):
    """One real analysis.

    Parameters
    ----------
    title : text
        For the figures.
    outcome : formula
        It is standardised in the sample.
    exposures : list of formulas
        The measurements that define the treatment.
    treated_from : int
        A person is treated if at least this many of the exposures are above their mean in the sample.
    modifiers : list of names
        The groups of `variables` that are in V.
    covariates : list of names
        Further groups, which only adjust.
    methods : list of names
        Built-in methods, or those defined under `methods`.
    strongest_modifiers : int
        How many modifiers get a curve of their own. The curves come from the first method, which must be a DR one.
    doses : bool
        Also take each exposure as a dose, one at a time, with the library's defaults.
    design : mapping
        The survey's design. By default it is not used.
    """

    title: Text
    outcome: Text
    exposures: Names
    treated_from: int = Field(ge=1)
    modifiers: Names
    covariates: list[str] = Field(default_factory=list)
    methods: Names
    strongest_modifiers: int = Field(0, ge=0)
    doses: bool = False
    design: SurveyDesign | None = None


class Nhanes(Options):
    """The recipe that the real analyses share. Its formulas use the survey's own names for its columns.

    Parameters
    ----------
    folder : path
        A folder that holds the files. Without one they are downloaded.
    repeats : int
        With how many seeds each analysis runs, for the Monte Carlo error of the claims about it.
    url : text
        The address that the files are downloaded from.
    files : mapping
        Each file's name and its SHA-256. The files are joined on SEQN.
    eligible : formula
        Who may be in a sample.
    complete : list of names
        Columns that a person must have in every analysis, beside that analysis's own.
    missing_codes : mapping
        For a column, the values that mean missing.
    missing_is_zero : list of names
        Columns in which a missing value counts as 0.
    variables : mapping
        Named groups of variables. Each maps a label to a formula.
    analyses : mapping
        The analyses, by name.
    """

    folder: str | None = None
    repeats: int = Field(1, ge=1, le=1000)
    url: str
    files: dict[FolderName, str]
    eligible: Text
    complete: list[str] = Field(default_factory=list)
    missing_codes: dict[str, Numbers] = Field(default_factory=dict)
    missing_is_zero: list[str] = Field(default_factory=list)
    variables: dict[str, dict[str, Text]]
    analyses: dict[FolderName, Analysis]


class Config(Options):
    """The top level of a config.

    Parameters
    ----------
    study : name
        Results go to `results/<study>/`, and figures to `figures/<study>/`.
    aim : text
        What the study is for, as the report will say it.
    seed : int
        A data set depends on this, its scenario's name, its n and its number, and on nothing else.
    replicates : int
        How many data sets each cell has.
    sample_sizes : list of int
        The values of n.
    locations : int or path
        How many points to score the effect at, or a table of them with the columns x1, x2, ... The table needs every
        modifier, and other covariates are drawn.
    level : float
        The level of the intervals that are scored. Changing it refits only those of your own methods that ask for it,
        and clustered scenarios.
    precision : mapping
        For each named measure, the Monte Carlo SE from the replicates at which a cell stops.
        `replicates` is then the cap.
    measures : mapping
        Measures of your own, each as `name: file.py:function`. One that rests on the most extreme few of the random
        locations, such as a maximum, gets no SE, and the run warns of it. Use a quantile with ten or more locations
        beyond it, or a table of fixed locations. A measure across replicates takes the one argument `replicates`. Its
        attributes are `estimate`, `stderr`, `truth`, `lower` and `upper`, with a row for each replicate that succeeded,
        and `ate`, `ate_stderr`, `ate_lower`, `ate_upper`, `true_ate` and `p_value`. Its Monte Carlo SE is the
        bootstrap's.
    settings : mapping
        Settings for all the methods at once.
    methods : mapping
        Variants of the built-in methods, and methods of your own, by name.
    scenarios : mapping
        The ways in which data are generated, by name.
    figures : mapping
        The figures to draw, by name.
    tables : mapping
        The tables to set, by name.
    claims : mapping
        What you expect of the results, by name.
    nhanes : mapping
        The recipe of the real analyses.
    only : list of names
        Runs a part of the study, as in `--config only=linear,nonlinear:200,nhanes`. Each is a scenario, a scenario at
        one sample size, or the real analyses. A part has a summary and a report of its own, under `parts/`.
    """

    study: FolderName
    aim: Text = "To compare estimators of the conditional average treatment effect, and their intervals."
    seed: int = Field(1, ge=0)
    replicates: Replicates = 100
    sample_sizes: SampleSizes = Field(default_factory=lambda: [200, 500, 750, 1000])
    locations: Locations = 100
    level: float = Field(0.95, gt=0, lt=1)
    precision: Precision = Field(default_factory=dict)
    measures: dict[str, str] = Field(default_factory=dict)
    settings: Settings = Settings()
    methods: dict[Label, MethodEntry] = Field(default_factory=dict)
    scenarios: dict[FolderName, Scenario] = Field(min_length=1, max_length=1000)
    figures: dict[FolderName, Figure] = Field(default_factory=dict)
    tables: dict[FolderName, ResultTable] = Field(default_factory=dict)
    claims: dict[FolderName, Claim] = Field(default_factory=dict, max_length=1000)
    nhanes: Nhanes | None = None
    only: Annotated[Names, BeforeValidator(_split_at_commas)] | None = None

    @property
    def exhibits(self) -> dict[tuple[str, str], Exhibit]:
        """Returns the figures and the tables, by their section and their name."""
        return {(key, name): exhibit for key in ("figures", "tables") for name, exhibit in getattr(self, key).items()}

    @property
    def measure_names(self) -> list[str]:
        return [*MEASURE_TITLES, *self.measures]

    def factors_of(self, exhibit: Exhibit) -> list[str]:
        """Returns all that may vary between the numbers of a table, the slowest first."""
        swept = (key for name in exhibit.scenarios if name in self.scenarios for key in self.scenarios[name].sweep)
        return list(dict.fromkeys([FIXED_FACTORS[0], *swept, *FIXED_FACTORS[1:]]))

    def cell_count(self, entry: Scenario) -> int:
        return len(entry.sample_sizes or self.sample_sizes) * math.prod(map(len, entry.sweep.values()))
