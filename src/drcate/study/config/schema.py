"""The keys of a config, with their types and defaults. docs/config.md describes each."""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from drcate.core.options import Options
from drcate.study.fits.method_settings import Settings

MOST_REPLICATES = 100_000
MOST_ROWS = 100_000
MOST_LOCATIONS = 10_000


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


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Text = Annotated[str, BeforeValidator(_as_text)]
FolderName = Annotated[Text, AfterValidator(_folder_name)]
Label = Annotated[str, AfterValidator(_label)]
Listed = (Field(min_length=1, max_length=1000), BeforeValidator(_as_list), AfterValidator(_distinct))
Names = Annotated[list[Text], *Listed]
Numbers = Annotated[list[float], *Listed]
SampleSizes = Annotated[list[Annotated[int, Field(ge=10, le=MOST_ROWS)]], *Listed]
Replicates = Annotated[int, Field(ge=1, le=MOST_REPLICATES)]
Locations = Annotated[Annotated[int, Field(ge=1, le=MOST_LOCATIONS)] | str, Field(union_mode="left_to_right")]
Measure = Literal[
    "rmse",
    "se_ratio",
    "coverage",
    "abs_bias",
    "variability",
    "band_coverage",
    "rejection_rate",
    "mean_se",
    "true_variability",
    "interval_length",
    "pehe",
    "ate_bias",
    "ate_rmse",
    "ate_coverage",
]
Parameter = Annotated[float | str, Field(union_mode="left_to_right")]
Precision = dict[str, Annotated[float, Field(gt=0)]]


class Scenario(Options):
    title: Text | None = None
    methods: Names
    sample_sizes: SampleSizes | None = None
    replicates: Replicates | None = None
    locations: Locations | None = None
    basis: Literal["linear", "spline"] = "linear"
    spline_df: int = Field(3, ge=2, le=20)
    modifiers: Annotated[int, Field(ge=1, strict=True)] | Names | None = None
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    sweep: dict[str, Annotated[list[Parameter], *Listed]] = Field(default_factory=dict)
    precision: Precision | None = None
    generator: str | None = None
    benchmark: str | None = None
    covariates: str | None = None
    columns: Names | None = None

    p: Text | None = None
    propensity: Text | None = None
    baseline: Text | None = None
    effect: Text | None = None
    outcome: Literal["continuous", "binary"] = "continuous"
    noise_sd: Text = "1"
    noise_df: float | None = Field(None, gt=2)
    correlation: float = Field(0, gt=-1, lt=1)
    binary: dict[str, Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=dict)

    clusters: int | None = Field(None, ge=4)
    cluster_covariates: Names | None = None
    cluster_sd: float = Field(1, ge=0)
    cluster_effect_sd: float = Field(0, ge=0)
    cluster_size_sd: float = Field(0, ge=0, le=3)
    treated_by: Literal["row", "cluster"] = "row"


class MethodEntry(Options):
    """Its other keys are `MethodSettings`."""

    model_config = ConfigDict(extra="allow")

    like: str | None = None
    replicates: Replicates | None = None


class Figure(Options):
    caption: Text = ""
    scenarios: Names
    methods: Names | None = None
    measures: Names = Field(["rmse", "se_ratio", "coverage"])
    locations: Literal["random", "observed"] = "random"
    against: str | None = None
    se_ratio_limit: float | None = Field(None, gt=1)


class Check(Options):
    scenarios: Names | None = None
    analyses: Names | None = None
    sample_sizes: SampleSizes | None = None
    locations: Literal["random", "observed"] = "random"
    holds_in: Literal["all", "most", "any"] = "all"
    rules: Names


class Claim(Options):
    section: Text = ""
    says: Text
    checks: Annotated[list[Check], *Listed]


class SurveyDesign(Options):
    weights: str | None = None
    clusters: str | None = None
    strata: str | None = None


class Analysis(Options):
    title: Text
    outcome: Text
    exposures: Names
    treated_from: int = Field(ge=1)
    modifiers: Names
    covariates: list[str] = Field(default_factory=list)
    methods: Names
    strongest_modifiers: int = Field(0, ge=0)
    design: SurveyDesign | None = None


class Nhanes(Options):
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
    claims: dict[FolderName, Claim] = Field(default_factory=dict, max_length=1000)
    nhanes: Nhanes | None = None

    @property
    def measure_names(self) -> list[str]:
        return [*get_args(Measure), *self.measures]
