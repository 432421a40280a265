"""A user's data as the estimator needs it, with what was noticed on the way."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.core.sample import Sample
from drcate.inputs import columns
from drcate.inputs.encoder import Encoder
from drcate.inputs.frames import (
    as_frame,
    as_series,
    check_complete,
    check_same_index,
    check_same_rows,
    has_names,
    named_columns,
)
from drcate.inputs.gaps import ASSUMPTION
from drcate.inputs.sampling import DesignColumns, known_propensity, sampling_design
from drcate.inputs.times import as_times, is_date, is_time, with_times

SMALLEST_ARM = 5
SMALL_ARM = 20
NO_DESIGN = DesignColumns()
IDENTIFIER_NAME = re.compile(r"(?i:(.*[\W_])?(id|seqn|index|identifier))|.*[a-z](Id|ID)")


@dataclass
class Data:
    sample: Sample
    covariate_names: list[str]
    modifiers: pd.DataFrame
    encoder: Encoder  # of the modifiers
    outcome: str
    event: str | None  # of a binary outcome
    treatment: str
    control: str
    treated: str
    indexed: bool  # were the rows given with a pandas index?
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    variables: int = 0  # the covariates that vary, each factor counted once
    dates: tuple[str, ...] = ()  # the covariates that count days since 1970
    covariates: Encoder | None = None

    def modifier(self, name: str) -> pd.Series:
        if name not in self.encoder.columns:
            raise DrcateError(f"There is no modifier '{name}'. {suggestion(name, self.encoder.columns)}")
        return self.modifiers[name]


def prepare(
    y: Any,
    t: Any,
    X: Any,
    V: Any,
    treated: Any,
    argument: str = "X",
    design: DesignColumns = NO_DESIGN,
    keep_missing: bool = False,
) -> Data:
    """A modifier that is not among the covariates is added to them: the nuisance models must see it."""
    outcome, treatment = as_times(as_series(y, "y")), as_series(t, "t")
    if X is None and V is not None:
        X, V, argument = V, None, "V"
    covariates = pd.DataFrame(index=range(len(outcome))) if X is None else with_times(as_frame(X, argument))
    of_design = design.columns()
    chosen = named_columns(V, covariates)
    if chosen is None:
        modifiers = covariates if V is None else with_times(as_frame(V, "V"))
    else:
        modifiers, V = covariates[chosen], None
    check_same_rows(**{"y": outcome, "t": treatment, argument: covariates, "V": modifiers}, **of_design)
    check_same_index(**{"y": y, "t": t, argument: X, "V": V}, **design._asdict())
    if not len(outcome):
        raise DrcateError("There are no rows to fit.")
    indexes = [part.index for part in (y, t, X, V) if isinstance(part, pd.Series | pd.DataFrame)]
    _check_complete(
        [outcome, treatment], [] if keep_missing else [covariates] if V is None else [covariates, modifiers]
    )
    y_values, event = columns.outcome(outcome)
    t_values, control, treated = columns.treatment(treatment, treated)
    if V is not None:
        covariates = _with_modifiers(covariates, modifiers, has_names(X) and has_names(V))

    of_x = Encoder(covariates, has_names(X))
    of_v = of_x if modifiers is covariates else Encoder(modifiers, V is None or has_names(V))
    x = of_x.encode(covariates)
    notes: list[str] = []
    warnings: list[str] = []
    sampling, known = sampling_design(of_design, t_values, notes, warnings), None
    if design.propensity is not None:
        known = known_propensity(of_design.get("propensity", design.propensity), t_values, sampling, warnings)
    v = x if of_v is of_x else of_v.encode(modifiers)
    sample = Sample(x, v, t_values, y_values, of_x.large_factors, sampling, known)
    names = str(outcome.name), event, str(treatment.name), control, treated
    data = Data(
        sample,
        of_x.names,
        modifiers.set_axis(indexes[0]).copy() if indexes else modifiers.copy(),
        of_v,
        *names,
        indexed=bool(indexes),
        notes=notes,
        warnings=warnings,
        variables=len(of_x.columns),
        covariates=of_x,
    )
    if of_x.gaps.counts:
        notes.append(ASSUMPTION.format(listing((f"{name} ({n})" for name, n in of_x.gaps.counts.items()), most=20)))
    if of_x.constant:
        data.notes.append(f"Left out, because they are constant: {listing(of_x.constant, most=20)}.")
    if times := [name for name in of_x.columns if is_time(covariates[name])]:
        data.notes.append(f"Dates and times are counted in days, dates from 1970-01-01: {listing(times, most=20)}.")
        data.dates = tuple(name for name in times if is_date(covariates[name]))
    _check_arms(data)
    for name in of_x.columns:
        _check_covariate(covariates[name], name in of_x.levels, data)
    return data


def _check_complete(responses: list[pd.Series], covariates: list[pd.DataFrame]) -> None:
    frame = pd.concat([part.reset_index(drop=True) for part in (*responses, *covariates)], axis=1)
    may_keep = not any(column.hasnans for column in responses)
    check_complete(frame, "Drop those rows, or impute the values." + (" Or use missing='keep'." if may_keep else ""))


def _with_modifiers(covariates: pd.DataFrame, modifiers: pd.DataFrame, by_name: bool) -> pd.DataFrame:
    def content(column: pd.Series) -> bytes:
        return pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes()

    known = {content(column) for _, column in covariates.items()}
    extra = modifiers[[name for name, column in modifiers.items() if content(column) not in known]]
    if by_name and (clash := [name for name in extra if name in covariates]):
        raise DrcateError(f"X and V have different values under the same name: {listing(clash)}. Rename one.")
    extra = extra.rename(columns=lambda name: f"{name} (V)" if name in covariates else name)
    return pd.concat([covariates, extra.set_axis(covariates.index)], axis=1)


def _check_arms(data: Data) -> None:
    t, design = data.sample.t, data.sample.design
    rows, arm = min((design.count(t == 1), data.treated), (design.count(t == 0), data.control))
    fact = f"Only {rows} rows have {data.treatment} = {arm}"
    if rows < SMALLEST_ARM:
        raise DrcateError(f"{fact}. Each arm needs at least {SMALLEST_ARM}. Check the coding, or get more data.")
    if rows < SMALL_ARM:
        data.warnings.append(f"{fact}, so the intervals may not hold. Use few modifiers, or get more data.")


def _check_covariate(column: pd.Series, holds_labels: bool, data: Data) -> None:
    seen = column.notna().to_numpy()
    t, name, column = data.sample.t[seen] == 1, column.name, column[seen]
    if t.all() or not t.any():
        raise DrcateError(f"The covariate {name} is missing in every row of an arm. Leave it out (--exclude).")
    if holds_labels:
        labels = columns.labels(column)
        separates = set(labels[t]).isdisjoint(labels[~t])
    else:
        values = columns.numbers(column)
        separates = values[t].min() > values[~t].max() or values[t].max() < values[~t].min()
        if np.array_equal(values, data.sample.y[seen]):
            raise DrcateError(f"The covariate {name} is the outcome itself. Leave it out of the covariates.")
        if not is_time(column) and _counts_rows(values, str(name)):
            data.warnings.append(
                f"{name} looks like an identifier. Unless it is a covariate, leave it out (--exclude)."
            )
    if separates:
        raise DrcateError(
            f"The covariate {name} determines the treatment {data.treatment}, so no rows are comparable across "
            "the arms. If it is a copy or a result of the treatment, leave it out (--exclude)."
        )


def _counts_rows(values: Array, name: str) -> bool:
    if (values % 1).any() or len(np.unique(values)) < len(values):
        return False
    return np.ptp(values) < 3 * len(values) or bool(IDENTIFIER_NAME.fullmatch(name))
