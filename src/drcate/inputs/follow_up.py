"""A user's censored times: how long each row was followed, whether that ended in the event, and the horizon."""

import math
import re
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError, listing
from drcate.inputs import columns
from drcate.inputs.times import DAY, is_date
from drcate.inputs.treatments import TreatmentColumn

EVENTS = {"dead", "died", "death", "deceased", "event", "failed", "failure"}
NO_EVENT = re.compile(
    r"alive|living|censored|no event|lost|ltfu|(lost to|end of) (follow[- ]?up|study)|withdr(awn|ew)( consent)?"
)
MAY_MARK_CENSORING = re.compile(
    r"(?i)(.*[\W_])?(cnsr|cens|censor|censored|censoring|alive|survived?|survivor|free|lost|ltfu)([\W_].*)?"
)
STILL_FOLLOWED, LEAST_FOLLOWED = 0.1, 10  # the share and the number of each arm's rows, at a suggested horizon
MOSTLY = 0.9


class FollowUpColumns(NamedTuple):
    """These are the arguments of a censored fit as the user passed them."""

    event: Any = None
    horizon: Any = None
    label: str | None = None  # of the event, if the user named it


NOT_CENSORED = FollowUpColumns()


class FollowUp(NamedTuple):
    """This says what a censored fit is of."""

    event: str  # in words, such as "death = 1"
    horizon: float
    time: float | None = None  # if it is of the chance of surviving past this, and not of the restricted mean

    @property
    def last(self) -> float:
        """This is the last time that the outcome depends on."""
        return self.horizon if self.time is None else self.time


def read_times(column: pd.Series) -> PerRow:
    if is_date(column):
        raise DrcateError(
            f"{column.name} holds dates, and a time to an event is a duration. Subtract each row's start."
        )
    times = columns.numbers(column)
    if len(bad := np.flatnonzero(times < 0)):
        raise DrcateError(
            f"In {column.name}, row {column.index[bad[0]]}, the time is {times[bad[0]]:g}. A time cannot be negative. "
            "Correct it, or drop the row."
        )
    return times


def read_events(column: pd.Series, label: str | None) -> tuple[Array, str]:
    """Returns whether each row's follow-up ended in the event, and that event in words."""
    values, name = columns.levels(column), str(column.name)
    of_events = [value for value in values if not _means_censored(value)]
    if len(values) > 2 and (len(of_events) != 1 or columns.matching_label(label or of_events[0], of_events) is None):
        raise DrcateError(
            f"The event {name} has {len(values)} values: {listing(values)}. Recode it as 1 for an event, and 0 where "
            "follow-up ended without one. Several kinds of event are competing risks, which drcate cannot study "
            "apart, so give them all the value 1."
        )
    if label is None and MAY_MARK_CENSORING.fullmatch(name):
        (first, *_) = column[columns.labels(column) == values[0]].tolist()
        raise DrcateError(
            f"By its name, {name} may mark the rows that had no event. Say which value is the event, as in --event "
            f"{name}={values[0]}, or in Python event=(data['{name}'] == {first!r}).rename('event')."
        )
    if len(values) == 1 and _may_mean_no_event(values[0]) and label is None:
        raise DrcateError(f"{name} is {values[0]} in every row, so there is no event to study. Check the column.")
    chosen = _obvious_event(values) if label is None else columns.matching_label(label, values)
    if chosen is None:
        raise DrcateError(
            f"The event {name} has the values {listing(values)}, and none is clearly the event. Name it, as in --event "
            f"{name}={values[-1]}, or in Python pass True for an event and False for a censored row."
        )
    return (columns.labels(column) == chosen).to_numpy(), f"{name} = {chosen}"


def tells_of_events(column: pd.Series) -> bool:
    """Returns whether its labels say how each row's follow-up ended, as Died and Alive do."""
    words = [] if is_numeric_dtype(column) else [columns.label(value).casefold() for value in column.dropna().unique()]
    return not EVENTS.isdisjoint(words) and any(map(_means_censored, words))


def _means_censored(value: str) -> bool:
    return bool(NO_EVENT.fullmatch(value.strip().casefold()))


def _may_mean_no_event(value: str) -> bool:
    return _means_censored(value) or value.strip().casefold() in columns.ZEROS


def _obvious_event(values: list[str]) -> str | None:
    words = [value.strip().casefold() for value in values]
    if len(words) == 2 and "censored" in words:
        return values[1 - words.index("censored")]
    events = [value for value, word in zip(values, words, strict=True) if word in EVENTS | columns.ONES]
    others = [word for word in words if _may_mean_no_event(word)]
    return events[0] if len(events) == 1 and len(others) == len(values) - 1 else None


def as_time(given: Any, what: str) -> float:
    """Returns a number as it is, and a duration in days."""
    if isinstance(given, timedelta | np.timedelta64):
        given = pd.Timedelta(given).to_timedelta64() / DAY
    if isinstance(given, bool) or not isinstance(given, int | float | np.number) or not 0 <= given < math.inf:
        raise DrcateError(f"The {what} is a time of 0 or more, in the outcome's unit or as a duration, not {given!r}.")
    return float(given)


def checked_horizon(given: Any, time: PerRow, event: Array, t: PerRow, treatment: TreatmentColumn) -> float:
    """It must lie within every arm's follow-up, unless nearly all of that arm's last rows had their event."""
    arms = [(label, time[t == k], event[t == k]) for k, label in enumerate(treatment.arms.labels)]
    latest = min(_still_followed(times) for _, times, _ in arms)
    advice = f"Each arm still has a tenth or more of its rows at {_rounded_down(latest):.10g}, so try that or less."
    if given is None:
        raise DrcateError(
            "A censored time needs a horizon (--horizon), since its mean can be known only up to some time. Choose one "
            f"that suits the question. {advice}"
        )
    horizon = as_time(given, "horizon")
    for label, times, events in arms:
        if horizon > (last := times.max()) and not (events[times == last].all() and _are_mostly_seen(times, events)):
            raise DrcateError(
                f"The horizon is {horizon:.10g}, but no row with {treatment.name} = {label} was followed beyond "
                f"{last:.10g}. {advice}"
            )
    if not (event & (time < horizon)).any():
        raise DrcateError(
            f"No row had its event before the horizon, {horizon:.10g}. Check the event's coding, and that the "
            f"horizon is in the unit of the times. {advice}"
        )
    return horizon


def _are_mostly_seen(times: PerRow, events: Array) -> bool:
    """Returns whether the arm has truly run out of survivors. One last event among censored rows shows nothing."""
    return bool(events[times >= _still_followed(times)].mean() >= MOSTLY)


def _still_followed(times: PerRow) -> float:
    count = min(max(LEAST_FOLLOWED, math.ceil(STILL_FOLLOWED * len(times))), math.ceil(len(times) / 2))
    return float(np.sort(times)[-count])


def _rounded_down(time: float) -> float:
    """Returns the time to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 1) if time else 1
    return math.floor(time / unit + 1e-9) * unit
