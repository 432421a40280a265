"""The arguments of a fit, as pandas columns with the same rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.inputs import frames
from drcate.inputs.frames import as_frame, as_series, has_names
from drcate.inputs.sampling import DesignColumns
from drcate.inputs.times import as_times, with_times


@dataclass(frozen=True)
class GivenColumns:
    outcome: pd.Series
    treatment: pd.Series
    covariates: pd.DataFrame
    modifiers: pd.DataFrame | None  # None if they are the covariates
    design: dict[str, pd.Series]
    index: pd.Index | None  # if the rows were given with one
    x_has_names: bool
    v_has_names: bool
    v_is_apart: bool  # did it hold values of its own, which the covariates may lack?
    event: pd.Series | None

    @classmethod
    def of(cls, y: Any, t: Any, X: Any, V: Any, argument: str, design: DesignColumns, event: Any) -> "GivenColumns":
        """`argument` is what the user knows X as."""
        outcome, treatment = as_times(as_series(y, "y")), as_series(t, "t")
        if X is None and V is not None:
            X, V, argument = V, None, "V"
        covariates = pd.DataFrame(index=range(len(outcome))) if X is None else with_times(as_frame(X, argument))
        of_design = design.columns()
        if (chosen := frames.named_columns(V, covariates)) is not None:
            modifiers, V = covariates[chosen], None
        else:
            modifiers = None if V is None else with_times(as_frame(V, "V"))
        tables = {argument: covariates, "V": covariates if modifiers is None else modifiers}
        if np.isscalar(event):
            raise DrcateError("event needs a value for each row, as in event=data['died'].")
        events = {} if event is None else {"event": as_series(event, "event")}
        frames.check_same_rows(y=outcome, t=treatment, **tables, **of_design, **events)
        frames.check_same_index(**{"y": y, "t": t, argument: X, "V": V, "event": event}, **design.by_role())
        if not len(outcome):
            raise DrcateError("There are no rows to fit.")
        for role, value in design.by_role().items():
            if np.isscalar(value):
                of_design[role] = pd.Series(np.full(len(outcome), value), name=role)
        index = next((part.index for part in (y, t, X, V) if isinstance(part, pd.Series | pd.DataFrame)), None)
        named = has_names(X), V is None or has_names(V)
        return cls(
            outcome, treatment, covariates, modifiers, of_design, index, *named, V is not None, events.get("event")
        )

    def __getitem__(self, rows: Array) -> "GivenColumns":
        names = "outcome", "treatment", "covariates", "modifiers", "index", "event"
        parts = {name: getattr(self, name) for name in names}
        design = {role: column[rows] for role, column in self.design.items()}
        return replace(self, design=design, **{name: part[rows] for name, part in parts.items() if part is not None})

    def shown_modifiers(self) -> pd.DataFrame:
        """Returns a copy of the modifiers, under the user's index."""
        modifiers = self.covariates if self.modifiers is None else self.modifiers
        return (modifiers if self.index is None else modifiers.set_axis(self.index)).copy()

    def check_complete(self, keep_missing: bool, may_lack_outcome: bool) -> None:
        needed: list[Any] = [self.treatment] if may_lack_outcome else [self.outcome, self.treatment, self.event]
        tables = [self.covariates, self.modifiers] if self.v_is_apart else [self.covariates]
        parts = needed if keep_missing else [*[self.outcome] * may_lack_outcome, *needed, *tables]
        remedy = "Drop those rows, or impute the values."
        if not any(column is not None and column.hasnans for column in needed):
            other = "Dropping them may bias the effect." if self.outcome.hasnans else remedy.replace("Drop", "Or drop")
            remedy = f"Use missing='keep', which keeps those rows. {other}"
        elif self.outcome.hasnans and not may_lack_outcome:
            remedy += " missing='keep' takes no missing outcome with a dose, nor a missing time with an event."
        frames.check_complete(
            pd.concat([part.reset_index(drop=True) for part in parts if part is not None], axis=1), remedy
        )

    def covariates_with_modifiers(self) -> pd.DataFrame:
        def content(column: pd.Series) -> bytes:
            return pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes()

        covariates, modifiers = self.covariates, self.modifiers
        if modifiers is None or not self.v_is_apart:
            return covariates
        known = {content(column) for _, column in covariates.items()}
        extra = modifiers[[name for name, column in modifiers.items() if content(column) not in known]]
        if self.x_has_names and self.v_has_names and (clash := [name for name in extra if name in covariates]):
            raise DrcateError(f"X and V have different values under the same name: {listing(clash)}. Rename one.")
        extra = extra.rename(columns=lambda name: f"{name} (V)" if name in covariates else name)
        return pd.concat([covariates, extra.set_axis(covariates.index)], axis=1)
