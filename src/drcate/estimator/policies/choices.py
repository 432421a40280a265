"""A choice among arms: the rows' scores and modifiers, from a fit or from anyone's table."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import Better
from drcate.core.errors import DrcateError
from drcate.estimator.fitted import Fitted
from drcate.estimator.policies.costs import read_costs
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.treatments.treatment import Terms
from drcate.inputs import columns
from drcate.inputs.encoder import Encoder
from drcate.inputs.frames import as_frame, check_complete, check_same_index, check_same_rows, has_names
from drcate.inputs.sampling import DesignColumns, rows_with_weight, sampling_design
from drcate.inputs.times import with_times
from drcate.inputs.treatments import ArmLabels
from drcate.policy.cuts import Variable
from drcate.policy.values import ArmScores

FOLDS, FOLDS_IF_LARGE, LARGE = 10, 5, 20_000
LEAST_UNITS = 10


class Goal(NamedTuple):
    """This is the outcome that a policy serves, in words, and which way it is better."""

    outcome: str
    better: Better

    @property
    def sign(self) -> int:
        """This factor turns the outcome into a benefit."""
        if self.better not in ("higher", "lower"):
            raise DrcateError(f"better is 'higher' or 'lower', and not {self.better!r}. For a death it is 'lower'.")
        return 1 if self.better == "higher" else -1

    def __str__(self) -> str:
        return f"{self.better.capitalize()} is better for {self.outcome}."


@dataclass(frozen=True)
class Choice:
    goal: Goal
    arms: ArmLabels
    scores: ArmScores  # as benefits, so that more is better
    encoder: Encoder
    given_modifiers: pd.DataFrame
    used: Array  # which of their rows have scores
    seed: int
    fit: DoublyRobustFit | None = None
    missing_codes: tuple[str, ...] = ()
    observed: Array | None = None  # each row's own arm, if it had one of these
    indexed: bool = False  # were the rows given with a pandas index?

    @classmethod
    def of_fit(cls, fitted: Fitted, better: Better) -> "Choice":
        data, fit, arms, goal = fitted.data, fitted.fit, fitted.arms, Goal(fitted.data.outcome_in_words, better)
        scores = _scores_from(fit, fit.terms)
        scores = scores._replace(scores=goal.sign * scores.scores)
        of_rows = data.encoder, data.given_modifiers, data.used
        return cls(goal, arms, scores, *of_rows, fit.seed, fit, data.missing_codes, fitted.observed_arms, data.indexed)

    @classmethod
    def of_table(cls, V: Any, scores: Any, design: DesignColumns, seed: int, better: Better) -> "Choice":
        modifiers, table, given = with_times(as_frame(V, "V")), as_frame(scores, "scores"), design.columns()
        check_same_rows(V=modifiers, scores=table, **given)
        check_same_index(V=V, scores=scores, **design.by_role())
        if table.shape[1] < 2 or not len(table):
            raise DrcateError(
                f"scores needs rows, and a column for each arm, but its shape is {table.shape}. For the scores of one "
                "effect, give a column of 0 beside them."
            )
        used = rows_with_weight(given, [])
        used = np.ones(len(table), bool) if used is None else used
        check_complete(table[used])
        values = np.column_stack([columns.numbers(column) for _, column in table[used].items()])
        sampling, _ = sampling_design(given, used, np.zeros(used.sum(), int), [], [], [])
        names = list(getattr(scores, "columns", table) if has_names(scores) else range(table.shape[1]))
        labels = list(map(columns.label, names))
        arms = ArmLabels.of(pd.Series(names, dtype=object), labels, labels)
        encoder = Encoder(modifiers[used], has_names(V), sampling)
        goal = Goal("the score", better)
        benefits = ArmScores(goal.sign * values, np.ones(len(values)), sampling)
        return cls(goal, arms, benefits, encoder, modifiers, used, seed, indexed=isinstance(V, pd.DataFrame))

    @functools.cached_property
    def variables(self) -> list[Variable]:
        return variables_of(self.encoder, self.given_modifiers[self.used])

    @property
    def columns(self) -> list[Array]:
        return [variable.values for variable in self.variables]

    def costs_from(self, costs: Any) -> Matrix:
        """Returns each row's costs, by the arms' numbers. An arm that a dict does not name costs 0."""
        return read_costs(costs, self.arms, self.treated, self.given_modifiers if self.indexed else None, self.used)

    @property
    def treated(self) -> int | None:
        """This is the arm that a lone cost is of, if that is clear."""
        if self.fit and self.fit.treatment.is_contrast:
            return 1
        label = columns.obvious_one(self.arms.labels) if len(self.arms.labels) == 2 else None
        return None if label is None else self.arms.labels.index(label)

    def folds(self) -> Array:
        """Returns each row's fold. A cluster stays whole."""
        rows, design = len(self.scores.tilt), self.scores.design
        if min(rows, design.cluster_count) < LEAST_UNITS:
            raise DrcateError(f"A held-out value needs at least {LEAST_UNITS} rows or clusters. Get more data.")
        t = self.fit.sample.t if self.fit else np.zeros(rows)
        return design.fold_numbers(t, FOLDS if rows < LARGE else FOLDS_IF_LARGE, self.seed)

    def nuisance_covariance(self, rules: Array) -> Matrix:
        """Returns the posterior term and the allowance for bias, for the values of these (rules, rows) of arms."""
        if (fit := self.fit) is None:
            return np.zeros((len(rules), len(rules)))
        draws = (_scores_from(fit, terms) for terms in fit.kept_terms())
        per_draw = [[scores.under(arms) @ scores.shares for arms in rules] for scores in draws]
        covariance = np.atleast_2d(np.cov(np.transpose(per_draw), ddof=int(len(per_draw) > 1)))
        if fit.bias_sds is not None:
            sds = fit.own_bias_sds
            moves = np.array([self.scores.shares @ (fit.bias_loadings[arms] * sds) for arms in rules])
            covariance += moves @ moves.T
        return covariance


def variables_of(encoder: Encoder, frame: pd.DataFrame) -> list[Variable]:
    """Returns a variable for each column that the encoder needs. Among labels, a gap is a last level."""
    return [
        Variable(_values(encoder, column), len(level_names(encoder, name)), _is_ordered(column), column.hasnans)
        for name, column in frame[encoder.needed].items()
    ]


def level_names(encoder: Encoder, name: str) -> list[str]:
    return [*encoder.levels[name], *["missing"] * (name in encoder.gaps.counts)] if name in encoder.levels else []


def _is_ordered(column: pd.Series) -> bool:
    return bool(getattr(column.dtype, "ordered", False))


def _values(encoder: Encoder, column: pd.Series) -> PerRow:
    seen, levels = column.notna().to_numpy(), encoder.levels.get(column.name)
    values = np.full(len(column), len(levels) if levels else np.nan)
    if column.name not in encoder.columns:  # it is ticked or blank
        values[seen] = 0
    elif seen.any():
        encoded = encoder.encode_column(column[seen])
        values[seen] = encoded @ np.arange(1, len(levels)) if levels else encoded[:, 0]
    return values


def _scores_from(fit: DoublyRobustFit, terms: Terms) -> ArmScores:
    """They are those of the fit's own population, which under overlap weighting is the overlap population."""
    ((top, bottom),) = fit.treatment.ratios(fit.sample.t, terms, fit.weighting.target)
    return ArmScores(np.ascontiguousarray(top.T), bottom[0], fit.sample.design)
