"""A user's data as the estimator needs it, with what was noticed on the way."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, PerRow
from drcate.core.defaults import Kind
from drcate.core.errors import DrcateError, listing, quoted, suggestion
from drcate.core.ranks import uniform_scores
from drcate.core.sample import Sample
from drcate.inputs import columns
from drcate.inputs.encoder import ASSUMPTION, MISSING_LABEL, Encoder
from drcate.inputs.follow_up import NOT_CENSORED, FollowUp, FollowUpColumns, checked_horizon, read_events, read_times
from drcate.inputs.frames import as_series
from drcate.inputs.given import GivenColumns
from drcate.inputs.instrument import read_instrument
from drcate.inputs.sampling import ByArm, DesignColumns, about_few_clusters, rows_with_weight, sampling_design
from drcate.inputs.times import is_date, is_time
from drcate.inputs.treatments import TreatmentColumn, as_arms, chances_by_arm, read_treatment

SMALLEST_ARM = 5
SMALL_ARM = 10
NO_DESIGN = DesignColumns()
IDENTIFIER_NAME = re.compile(r"(?i:(.*[\W_])?(id|seqn|index|identifier))|.*[a-z](Id|ID)")


class FileRemarks(NamedTuple):
    """This is what was noticed and done in reading the rows from a file."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    missing_codes: tuple[str, ...] = ()
    dropped_rows: int = 0


NO_FILE = FileRemarks()


class LeftOut(NamedTuple):
    """Some rows count for nothing, since their weight is 0 or they were trimmed. Answers keep a place for them."""

    used: Array  # whether each of the given rows is in the fit
    modifiers: pd.DataFrame  # of all the given rows


def in_places(values: PerRow, present: Array, elsewhere: float = np.nan) -> PerRow:
    spread = np.full(len(present), elsewhere)
    spread[present] = values
    return spread


@dataclass
class Data:
    sample: Sample
    covariate_names: list[str]
    modifiers: pd.DataFrame
    encoder: Encoder  # of the modifiers
    outcome: str
    event: str | None  # of a binary outcome
    treatment: TreatmentColumn
    indexed: bool  # were the rows given with a pandas index?
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dates: tuple[str, ...] = ()  # the covariates that count days since 1970
    covariates: Encoder | None = None
    left_out: LeftOut | None = None
    missing_codes: tuple[str, ...] = ()  # what was read as missing in the file that the rows came from
    dropped_rows: int = 0  # of that file, for their missing values
    follow_up: FollowUp | None = None  # of a censored time
    uptake: TreatmentColumn | None = None  # the treatment that was taken, if `treatment` is an instrument

    @property
    def population(self) -> str:
        return "the complete-case population" if self.dropped_rows else "the whole population"

    def estimand(self, of_everyone: str) -> str:
        """Returns the estimand in words, given its words for a fit that dropped no row."""
        if not self.dropped_rows:
            return of_everyone
        total = self.dropped_rows + len(self.given_modifiers)
        return (
            f"Complete cases only: {self.dropped_rows} of the {total} rows had missing values and were dropped, and "
            f"their effect may differ. {of_everyone.replace('the whole population', self.population)}"
        )

    @property
    def outcome_in_words(self) -> str:
        if not (follow_up := self.follow_up):
            return self.outcome if self.event is None else f"the risk of {self.outcome} = {self.event}"
        if follow_up.time is None:
            return f"the mean {self.outcome} until {follow_up.event}, restricted to {follow_up.horizon:.10g}"
        return f"the chance of surviving past {self.outcome} = {follow_up.time:.10g} without {follow_up.event}"

    @property
    def is_chance(self) -> bool:
        return self.event is not None or bool(self.follow_up and self.follow_up.time is not None)

    def in_range(self, values: Any, least: float = 0.0) -> Any:
        """Holds chances between `least` and 1, and times within that many horizons. Other outcomes have no bounds."""
        most = 1 if self.is_chance else self.follow_up and self.follow_up.horizon
        return values if most is None else np.clip(values, least * most, most)

    @property
    def given_modifiers(self) -> pd.DataFrame:
        """These include the rows that were left out."""
        return self.left_out.modifiers if self.left_out else self.modifiers

    @property
    def used(self) -> Array:
        """This marks the given rows that are in the fit."""
        return self.left_out.used if self.left_out else np.ones(len(self.sample), bool)

    def at_given_rows(self, values: PerRow, elsewhere: float = np.nan) -> PerRow:
        return in_places(values, self.used, elsewhere)

    def modifier(self, name: str) -> pd.Series:
        """Returns a modifier at the fitted rows. One that is ticked or blank has its blanks as a second category."""
        if name not in self.encoder.needed:
            raise DrcateError(f"There is no modifier '{name}'. {suggestion(name, self.encoder.needed)}")
        column = self.modifiers[name]
        if name in self.encoder.columns:
            return column
        tick = columns.label(column.dropna().iloc[0])
        return column.notna().map({True: tick, False: MISSING_LABEL}).astype(pd.CategoricalDtype([tick, MISSING_LABEL]))

    def covariate(self, name: str) -> pd.Series:
        """Returns a modifier or another covariate at the fitted rows, which are numbered from 0."""
        if name in self.modifiers or not self.covariates:
            return self.modifiers[name].reset_index(drop=True)
        return self.covariates.decode(self.sample.x, name)


def prepare(
    y: Any,
    t: Any,
    X: Any,
    V: Any,
    treated: Any,
    argument: str = "X",
    design: DesignColumns = NO_DESIGN,
    keep_missing: bool = False,
    kind: Kind = "two arms",
    remarks: FileRemarks = NO_FILE,
    follow_up: FollowUpColumns = NOT_CENSORED,
) -> Data:
    """A modifier that is not among the covariates is added to them: the nuisance models must see it."""
    if kind == "dose" and design.propensity is not None:
        raise DrcateError(
            "A dose takes no known propensity. Leave it out: its density is modelled from the covariates."
        )
    if follow_up.event is None and follow_up.horizon is not None:
        raise DrcateError("A horizon is for a censored time. Give the event (--event) too, or leave it out.")
    if kind == "dose" and follow_up.event is not None:
        raise DrcateError("A dose takes no censored times. Cut it into arms, and use MultiArmDRLearner (--arms).")
    if kind != "dose":
        t = as_arms(t)
    if kind == "several arms" and design.propensity is not None:
        design = design._replace(propensity=ByArm(chances_by_arm(design.propensity, as_series(t, "t"))))
    given = GivenColumns.of(y, t, X, V, argument, design, follow_up.event)
    notes, warnings = list(remarks.notes), list(remarks.warnings)
    left_out, everyone = None, given
    if (used := rows_with_weight(given.design, notes)) is not None:
        if given.treatment[used].nunique() == 1 < given.treatment.nunique():
            raise DrcateError(f"{given.design['weights'].name} is 0 in every row of an arm. Check the weights.")
        given, left_out = given[used], LeftOut(used, given.shown_modifiers())
    given.check_complete(keep_missing, may_lack_outcome=kind != "dose" and given.event is None)
    y_values, event = columns.outcome(given.outcome) if given.event is None else (read_times(given.outcome), None)
    instrument = read_instrument(given, kind) if "instrument" in given.design else None
    treatment, t = read_treatment(given.treatment, kind, treated)
    uptake, taken = (treatment, t) if instrument else (None, None)
    treatment, t = instrument or (treatment, t)
    arms = treatment.arms.labels
    used, numbers = np.ones(len(t), bool) if used is None else used, t.astype(int) if arms else np.zeros(len(t), int)
    sampling, known = sampling_design(everyone.design, used, numbers, arms, notes, warnings)
    if left_out and kind == "several arms" and (gone := set(columns.levels(everyone.treatment.dropna())) - set(arms)):
        notes.append(f"These are no arms, since all their rows have the weight 0: {quoted(sorted(gone))}.")

    covariates = given.covariates_with_modifiers()
    of_x = Encoder(covariates, given.x_has_names, sampling)
    of_v = of_x if given.modifiers is None else Encoder(given.modifiers, given.v_has_names, sampling)
    x = of_x.encode(covariates)
    v = x if given.modifiers is None else of_v.encode(given.modifiers)
    sample = Sample(x, v, t, y_values, of_x.large_factors, sampling, known, coding=treatment.coding(t, sampling))
    sample, censoring = _with_what_was_seen(replace(sample, uptake=taken), given, follow_up, treatment)
    data = Data(
        sample,
        of_x.names,
        given.shown_modifiers(),
        of_v,
        str(given.outcome.name),
        event,
        treatment,
        indexed=given.index is not None,
        notes=notes,
        warnings=warnings,
        covariates=of_x,
        left_out=left_out,
        missing_codes=remarks.missing_codes,
        dropped_rows=remarks.dropped_rows,
        follow_up=censoring,
        uptake=uptake,
    )
    if is_time(given.outcome) and censoring:
        notes.append(f"{data.outcome} is a duration, so it is counted in days, as is the horizon.")
    if of_x.gaps.counts:
        notes.append(ASSUMPTION.format(listing((f"{name} ({n})" for name, n in of_x.gaps.counts.items()), most=20)))
    if constant := [name for name in of_x.constant if name not in of_x.gaps.marked]:
        data.notes.append(f"Left out, because they are constant: {listing(constant, most=20)}.")
    if times := [name for name in of_x.columns if is_time(covariates[name])]:
        data.notes.append(f"Dates and times are counted in days, dates from 1970-01-01: {listing(times, most=20)}.")
        data.dates = tuple(name for name in times if is_date(covariates[name]))
    _check_arms(data)
    for name in of_x.columns:
        _check_covariate(covariates[name], name in of_x.levels, data)
    return data


def _with_what_was_seen(
    sample: Sample, given: GivenColumns, follow_up: FollowUpColumns, treatment: TreatmentColumn
) -> tuple[Sample, FollowUp | None]:
    """Returns the sample with any missing outcomes marked, or with its `y` as the times of a censored one."""
    if given.event is None:
        return replace(sample, seen=given.outcome.notna().to_numpy()) if given.outcome.hasnans else sample, None
    time, (event, in_words) = sample.y, read_events(given.event, follow_up.label)
    horizon = checked_horizon(follow_up.horizon, time, event, sample.t, treatment)
    sample = replace(sample, y=np.minimum(time, horizon), seen=event | (time >= horizon), time=time, event=event)
    return sample, FollowUp(in_words, horizon)


def restricted(data: Data, rows: Array, encode_anew: bool) -> Data:
    """Returns the marked rows. A regression needs its modifiers encoded anew, since a category may be gone."""
    sample, modifiers, encoder = data.sample[rows], data.modifiers[rows], data.encoder
    sample = replace(sample, design=data.sample.design.subpopulation(rows))
    if encode_anew:
        encoder = Encoder(modifiers, encoder.named, sample.design)
        sample = replace(sample, v=encoder.encode(modifiers))
    left_out = (
        None if rows.all() and not data.left_out else LeftOut(data.at_given_rows(rows, 0) == 1, data.given_modifiers)
    )
    cautions = [*data.warnings, *(about_few_clusters(sample.design, sample.t) if sample.design.is_clustered else [])]
    part = replace(
        data,
        sample=sample,
        modifiers=modifiers,
        encoder=encoder,
        left_out=left_out,
        warnings=[*dict.fromkeys(cautions)],
    )
    _check_arms(part)
    return part


def _check_arms(data: Data) -> None:
    if not (arms := data.treatment.arms.labels):
        return
    sample = data.sample
    rows, arm = min((sample.design.count(sample.is_seen[sample.t == k]), label) for k, label in enumerate(arms))
    fact = f"Only {rows} {'row has' if rows == 1 else 'rows have'} {data.treatment.name} = {arm}"
    fact += "" if sample.is_seen.all() else " and a known outcome"
    if rows < SMALLEST_ARM:
        raise DrcateError(f"{fact}. Each arm needs at least {SMALLEST_ARM}. Check the coding, or get more data.")
    if rows < SMALL_ARM:
        data.warnings.append(f"{fact}, so the intervals may not hold. Use few modifiers, or get more data.")


def _check_covariate(column: pd.Series, holds_labels: bool, data: Data) -> None:
    seen = column.notna().to_numpy()
    t, name, column = data.sample.t[seen], column.name, column[seen]
    arms, is_dose = [t == arm for arm in range(len(data.treatment.arms.labels))], data.treatment.kind == "dose"
    if not all(arm.any() for arm in arms):
        raise DrcateError(f"The covariate {name} is missing in every row of an arm. Leave it out (--exclude).")
    if holds_labels:
        codes, labels = pd.factorize(columns.labels(column))
        if len(alike := labels[labels.str.strip().str.casefold().duplicated(keep=False)]):
            data.warnings.append(
                f"In {name}, these labels differ only in case or padding, and count as different categories: "
                f"{quoted(sorted(alike))}. If they mean the same, give them one spelling."
            )
        separates = any(not np.isin(codes[arm], codes[~arm]).any() for arm in arms)
        separates |= is_dose and pd.Series(t).groupby(codes).nunique().max() == 1
    else:
        values = columns.numbers(column)
        separates = any(_lie_apart(values, arm) for arm in arms)
        separates |= is_dose and abs(np.corrcoef(uniform_scores(values), uniform_scores(t))[0, 1]) > 1 - 1e-9
        if np.array_equal(values, (data.sample.y if data.sample.time is None else data.sample.time)[seen]):
            raise DrcateError(f"The covariate {name} is the outcome itself. Leave it out of the covariates.")
        if not is_time(column) and _counts_rows(values, str(name)):
            data.warnings.append(
                f"{name} looks like an identifier. Unless it is a covariate, leave it out (--exclude)."
            )
    if data.sample.event is not None and _is_recoding(column, data.sample.event[seen]):
        raise DrcateError(f"The covariate {name} is the event itself. Leave it out of the covariates.")
    role = "instrument" if data.uptake else "treatment"
    if separates:
        raise DrcateError(
            f"The covariate {name} determines the {role} {data.treatment.name}, so no rows are comparable across "
            f"the {'doses' if is_dose else 'arms'}. If it is a copy or a result of the {role}, leave it "
            "out (--exclude)."
        )
    taken = data.sample.uptake
    if (
        taken is not None
        and column.nunique() == 2
        and pd.Series(taken[seen]).groupby(column.to_numpy()).var().max() == 0
    ):
        raise DrcateError(f"The covariate {name} is the treatment itself. Leave it out of the covariates.")


def _is_recoding(column: pd.Series, event: Array) -> bool:
    """Returns whether each of its few values has only events or none. With many values, that can be chance."""
    codes, values = pd.factorize(column)
    is_coarse = len(values) <= max(2, min(columns.FEW_VALUES, event.sum(), (~event).sum()))
    return bool(is_coarse and 0 < event.mean() < 1 and not np.isin(codes[event], codes[~event]).any())


def _lie_apart(values: Array, marked: Array) -> bool:
    """Returns whether the marked values are all above the others, or all below."""
    is_at_an_end = marked[values.argmin()] != marked[values.argmax()]
    return bool(
        is_at_an_end and (values[marked].min() > values[~marked].max() or values[marked].max() < values[~marked].min())
    )


def _counts_rows(values: Array, name: str) -> bool:
    if (values != np.floor(values)).any() or len(np.unique(values)) < len(values):
        return False
    return np.ptp(values) < 3 * len(values) or bool(IDENTIFIER_NAME.fullmatch(name))
