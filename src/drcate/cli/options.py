"""The options of `drcate fit` and `drcate predict`, in groups. typer wants a parameter for each, so they are spread."""

import csv
import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from drcate.core import defaults
from drcate.core.defaults import BasisName, Better, ModelName, Scale, TargetPopulation, WeightingName

CONTROL = "Of several arms, the one that the others are compared with; by default the first."
CONTRAST = "Of a dose, compare the dose A with the dose B, in place of giving the average slope's tables."
EVENT = "The column that says whether the outcome, a time, ended in the event, and not in censoring."
INSTRUMENT = "The column that says who was offered the treatment. The effect is then that of the compliers."
if TYPE_CHECKING:
    from drcate.readers.table import Table


def _column(help: str) -> Any:
    return Option(help=help, metavar="NAME", show_default=False)


def _columns(help: str) -> Any:
    return Option(help=help, metavar="A,B,C", show_default=False)


@dataclass(frozen=True)
class TreatmentOptions:
    control: Annotated[str | None, Option(help=CONTROL, metavar="LABEL")] = None
    arms: Annotated[bool, Option("--arms", help="The treatment has several arms.")] = False
    dose: Annotated[bool, Option("--dose", help="The treatment is an amount.")] = False
    contrast: Annotated[str | None, Option(help=CONTRAST, metavar="A,B")] = None
    instrument: Annotated[str | None, Option(help=INSTRUMENT, metavar="NAME[=VALUE]", show_default=False)] = None


@dataclass(frozen=True)
class FollowUpOptions:
    event: Annotated[str | None, Option(help=EVENT, metavar="NAME[=VALUE]", show_default=False)] = None
    horizon: Annotated[float | None, Option(help="With --event, the time up to which the mean is taken.")] = None


@dataclass(frozen=True)
class ColumnOptions:
    treated: Annotated[str | None, Option(help="The treated arm's label or number.", metavar="LABEL")] = None
    covariates: Annotated[str | None, _columns("The confounders. Each must precede the treatment.")] = None
    modifiers: Annotated[str | None, _columns("What the effect may vary with; by default the covariates.")] = None
    exclude: Annotated[str | None, _columns("Adjust for every other column but these.")] = None
    all_columns: Annotated[bool, Option("--all-columns", help="Adjust for every other column.")] = False
    categorical: Annotated[str | None, _columns("Columns whose numbers, dates or NA are labels.")] = None
    drop_missing: Annotated[bool, Option("--drop-missing", help="Estimate for the complete rows only.")] = False
    keep_missing: Annotated[
        bool, Option("--keep-missing", help="Keep the rows that lack covariates or the outcome.")
    ] = False
    numeric: Annotated[str | None, _columns("Columns to read as numbers, in spite of their value labels.")] = None
    no_covariates: Annotated[bool, Option("--no-covariates", help="Adjust for nothing; needs --propensity.")] = False


@dataclass(frozen=True)
class ModelOptions:
    weighting: Annotated[WeightingName, Option(help="Overlap weights change the estimand.")] = defaults.WEIGHTING
    outcome_model: Annotated[ModelName, Option(help="The model of the outcome in each arm.")] = defaults.MODEL
    propensity_model: Annotated[ModelName, Option(help="The model of the chance of treatment.")] = defaults.MODEL
    basis: Annotated[BasisName, Option(help="How the effect may depend on the modifiers.")] = defaults.BASIS
    clip: Annotated[
        float | None, Option(help="Hold propensities within [clip, 1 - clip]. By default, by arm size.")
    ] = None
    sample_split: Annotated[bool, Option("--sample-split", help="Fit the models on the other half.")] = (
        defaults.SAMPLE_SPLIT
    )
    trim: Annotated[float | None, Option(help="Keep only rows with a propensity in [trim, 1 - trim].")] = None
    draws: Annotated[int | None, Option(help="Posterior draws; by default as many as are needed.", metavar="N")] = None
    seed: Annotated[int, Option(help="The same seed gives the same result.")] = defaults.SEED
    jobs: Annotated[int | None, Option(help="Threads; by default every core.", metavar="N")] = None


@dataclass(frozen=True)
class DesignOptions:
    weights: Annotated[str | None, _column("The column of sampling weights.")] = None
    clusters: Annotated[str | None, _column("The column that names each row's cluster.")] = None
    strata: Annotated[str | None, _column("The column that names each row's stratum.")] = None
    propensity: Annotated[
        str | None,
        _column("The known chance of treatment: a number, or a column. With --arms, one for each: a=0.5,b=0.5."),
    ] = None


@dataclass(frozen=True)
class QuestionOptions:
    target: Annotated[TargetPopulation | None, Option(help="Also give this population's average effect.")] = None
    scale: Annotated[Scale, Option(help="Also give the average effect on this scale.")] = defaults.SCALE
    groups: Annotated[str | None, _column("Also give the effect in each group of this column.")] = None
    validate: Annotated[bool, Option("--validate", help="Check the heterogeneity on held-out rows.")] = False
    sensitivity: Annotated[bool, Option("--sensitivity", help="Bound the bias from a hidden confounder.")] = False
    benchmark: Annotated[str | None, _columns("Covariates to compare a hidden confounder with.")] = None


@dataclass(frozen=True)
class DecisionOptions:
    better: Annotated[Better | None, Option(help="Which way the outcome is better; a policy needs it.")] = None
    policy_depth: Annotated[int | None, Option(help="Find whom to treat, by a tree of this depth.", metavar="N")] = None
    min_leaf: Annotated[int, Option(help="The fewest rows in a leaf of that tree.", metavar="N")] = 1
    costs: Annotated[
        str | None,
        Option(
            help="The arms' costs, as numbers or columns, for that tree and the gain at each budget.", metavar="A=1,B=2"
        ),
    ] = None


@dataclass(frozen=True)
class FileOptions:
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.", metavar="NAME")] = None
    encoding: Annotated[str | None, Option(help="Of a text file that is not Unicode.", metavar="NAME")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark, where it is in doubt.")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Option(help="How to read a date such as 01/02/03.")] = (
        None
    )
    missing: Annotated[str | None, Option(help="Values that mean missing, such as NA,-99.", metavar="A,B,C")] = None

    def read(self, file: Path, also_missing: tuple[str, ...] = ()) -> "Table":
        from drcate.readers.formats import read_table

        return read_table(
            file,
            sheet=self.sheet,
            encoding=self.encoding,
            decimal=self.decimal,
            date_order=self.date_order,
            missing=[*dict.fromkeys([*split_list(self.missing), *also_missing])],
        )


def split_list(text: str | None) -> list[str]:
    """Returns the parts of an option between its commas. A part that holds a comma is in quotes, as in a CSV file."""
    parts = next(csv.reader([" ".join((text or "").split())], skipinitialspace=True))
    return [part for part in parts if part]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes that class's fields, in their order."""
    parameters = inspect.signature(command).parameters.values()
    groups = {
        parameter.name: inspect.signature(parameter.annotation).parameters
        for parameter in parameters
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)
    }
    options = [option for parameter in parameters for option in groups.get(parameter.name, {"": parameter}).values()]
    signature = inspect.Signature(options, return_annotation=None)

    @functools.wraps(command)
    def flat(*positional: Any, **by_name: Any) -> None:
        values = signature.bind(*positional, **by_name).arguments
        grouped = {
            name: command.__annotations__[name](**{field: values.pop(field) for field in fields if field in values})
            for name, fields in groups.items()
        }
        command(**values, **grouped)

    vars(flat)["__signature__"] = signature
    flat.__annotations__ = {option.name: option.annotation for option in options}
    return flat
