"""From a choice among arms to its best tree, that tree's rules in words, and its held-out value."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix
from drcate.core.defaults import ALPHA
from drcate.core.errors import DrcateError, listing
from drcate.core.threads import together
from drcate.estimator.fitting.settings import threads_for
from drcate.estimator.policies.choices import Choice, Goal, level_names, variables_of
from drcate.estimator.policies.costs import costs_in_words
from drcate.estimator.questions.rows import MARGIN
from drcate.estimator.reporting.intervals import with_limits
from drcate.inference.projection import multiplier
from drcate.inputs.columns import label, levels
from drcate.inputs.encoder import Encoder
from drcate.inputs.times import from_days, is_date
from drcate.inputs.treatments import ArmLabels
from drcate.output.rounding import by_stderr, percent, plain
from drcate.policy.cuts import Cut
from drcate.policy.tree import MOST_CUTS, RuleTree, TreeSettings, best_tree, usual_cuts


def _in_full(value: float) -> str:
    return np.format_float_positional(value, trim="-")


@dataclass(frozen=True)
class Rules:
    goal: Goal
    tree: RuleTree
    names: list[str]  # of the variables, by their numbers in the tree
    dates: list[str]
    encoder: Encoder  # it reads only those that the tree uses
    arms: ArmLabels
    leaf_shares: list[float]  # of the population, from left to right
    how: str  # the tree was found, in words
    missing_codes: tuple[str, ...] = ()  # which `drcate fit` was told to read as gaps
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)  # of the numbers that it cuts
    flags: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the labels of those that have only two values

    def arms_of(self, frame: pd.DataFrame) -> Array:
        return self.tree.arms(self._columns(frame), len(frame))

    def leaf_rows(self, frame: pd.DataFrame) -> list[int]:
        return [len(rows) for _, rows in self.tree.leaves(self._columns(frame), np.arange(len(frame)))]

    def _columns(self, frame: pd.DataFrame) -> list[Array]:
        used = dict(zip(self.encoder.needed, variables_of(self.encoder, frame), strict=True))
        return [used[name].values if name in used else np.empty(0) for name in self.names]

    def conditions(self, cut: Cut, above: Sequence[tuple[Cut, bool]]) -> tuple[str, str]:
        """Returns the conditions for going left and right, in words. `above` has the way there, with True for left."""
        name = self.names[cut.variable]
        if cut.left_levels is not None:
            labels, way = level_names(self.encoder, name), [step for step in above if step[0].variable == cut.variable]
            left, right = (
                [
                    label
                    for k, label in enumerate(labels)
                    if all((k in (one.left_levels or ())) == goes_left for one, goes_left in [*way, (cut, side)])
                ]
                for side in (True, False)
            )
            return f"{name} is {' or '.join(left)}", f"{name} is {' or '.join(right)}"
        if math.isinf(cut.threshold):
            sides = f"{name} is missing", f"{name} is not missing"
            return sides if cut.gaps_go_left else (sides[1], sides[0])
        gap = " or missing" if name in self.encoder.gaps.counts else ""
        value = self._in_units(name, cut.threshold)
        low, high = (
            (f"is {label}" for label in self.flags[name]) if name in self.flags else (f"<= {value}", f"> {value}")
        )
        return f"{name} {low}{gap * cut.gaps_go_left}", f"{name} {high}{gap * (not cut.gaps_go_left)}"

    def about_new_rows(self, frame: pd.DataFrame) -> list[str]:
        """Warns of rows that lie well beyond the range of a number that the tree cuts."""
        columns, is_far = dict(zip(self.names, self._columns(frame), strict=True)), np.zeros(len(frame), bool)
        causes: list[str] = []
        for name, (low, high) in self.ranges.items():
            beyond = np.nan_to_num(np.maximum(low - columns[name], columns[name] - high))
            if (is_beyond := beyond > MARGIN * (high - low)).any():
                shown = (self._in_units(name, value, plain) for value in (columns[name][beyond.argmax()], low, high))
                is_far, causes = is_far | is_beyond, [*causes, "{} as far as {} (it saw {} to {})".format(name, *shown)]
        return [
            f"Outside the policy's data: {is_far.sum()} of the {len(frame)} new rows, the first of which is number "
            f"{is_far.argmax() + 1}, with {listing(causes)}. Nothing shows that their arms are good for them."
            for _ in causes[:1]
        ]

    def lines(self) -> list[str]:
        shares = iter(self.leaf_shares)

        def of_leaf(leaf: RuleTree) -> str:
            return f"{self.arms.labels[leaf.arm]} ({percent(next(shares))} of the population)"

        def of_branches(tree: RuleTree, above: list[tuple[Cut, bool]]) -> Iterator[str]:
            assert tree.cut
            sides = zip(self.conditions(tree.cut, above), tree.branches, (True, False), strict=True)
            for condition, branch, is_left in sides:
                yield f"{'    ' * len(above)}if {condition}:" + ("" if branch.cut else f" {of_leaf(branch)}")
                if branch.cut:
                    yield from of_branches(branch, [*above, (tree.cut, is_left)])

        return list(of_branches(self.tree, [])) if self.tree.cut else [f"for everyone: {of_leaf(self.tree)}"]

    def __str__(self) -> str:
        return "\n".join([str(self.goal), *self.lines()])

    def _in_units(self, name: str, value: float, written: Callable[[float], str] = _in_full) -> str:
        if name in self.dates:
            return str(from_days(np.array([value]))[0]).removesuffix(" 00:00:00")
        return written(value) + (" days" if name in self.encoder.times else "")


class HeldOutValues(NamedTuple):
    """These are the values of the tree, and then of the policies that it is compared with."""

    names: list[Any]
    means: Array  # of the outcome, net of the costs
    covariance: Matrix
    df: float

    def table(self, alpha: float, goal: Goal) -> pd.DataFrame:
        critical, each = multiplier(alpha, self.df), goal.sign * np.eye(len(self.means))
        gains = each[:1] - each
        of_gains = np.sqrt(np.diag(gains @ self.covariance @ gains.T).clip(min=0))
        table = with_limits(self.means, np.sqrt(np.diag(self.covariance).clip(min=0)), critical, "mean")
        over = with_limits(gains @ self.means, of_gains, critical).set_axis(
            ["gain", "gain_stderr", "gain_lower", "gain_upper"], axis=1
        )
        return table.join(over).set_axis(pd.Index(self.names, object, name="policy"))

    def verdict(self, goal: Goal, arms: int) -> str:
        """Says whether the tree beats every single arm. Each must be beaten, so that needs no adjustment."""
        table = self.table(ALPHA, goal).iloc[-arms:]
        beats, best = (table["gain_lower"] > 0).all(), table["gain"].to_numpy().argmin()
        rival = best if beats or table["gain_lower"].iloc[best] <= 0 else table["gain_lower"].to_numpy().argmin()
        gain, stderr, lower, upper = table.filter(like="gain").iloc[rival]
        size = "{} (95% interval {} to {})".format(*(by_stderr(value, stderr) for value in (gain, lower, upper)))
        finding = "beats the best single arm" if beats else "is not shown to beat a single arm"
        return (
            f"On held-out rows the tree {finding}: its gain over giving everyone {label(table.index[rival])} is {size}."
        )


@dataclass(frozen=True)
class TreeProblem:
    choice: Choice
    costs: Matrix  # (rows, arms)
    settings: TreeSettings
    n_jobs: int | None

    @classmethod
    def of(
        cls, choice: Choice, depth: int, costs: Any, min_leaf: int, cuts: int | None, n_jobs: int | None
    ) -> "TreeProblem":
        check_settings(depth, min_leaf, cuts)
        cuts = cuts or usual_cuts(choice.variables, len(choice.arms.labels), depth)
        return cls(choice, choice.costs_from(costs), TreeSettings(depth, min_leaf, cuts), n_jobs)

    def rules(self) -> Rules:
        choice, (depth, least, cuts) = self.choice, self.settings
        rows, names = np.arange(len(choice.scores.tilt)), choice.encoder.needed
        with threads_for(len(rows), self.n_jobs):
            tree = self._tree(rows)
        shares = choice.scores.shares * choice.scores.tilt
        of_leaves = [float(shares[leaf].sum()) for _, leaf in tree.leaves(choice.columns, rows)]
        how = f"The best tree of depth {depth} or less, over up to {cuts} cuts of each numeric modifier"
        how += f", with at least {least} rows in a leaf." if least > 1 else "."
        if self.costs.any():
            how += f" Costs: {costs_in_words(self.costs, choice.arms)}."
        if choice.fit and not choice.fit.weighting.needs_overlap:
            how += " The population is the overlap population."
        dates = [name for name in names if is_date(choice.given_modifiers[name])]
        encoder = choice.encoder.reading_only({names[cut.variable] for cut in tree.cuts()})
        numbers = {name: choice.columns[names.index(name)] for name in encoder.columns if name not in encoder.levels}
        ranges = {name: (float(np.nanmin(values)), float(np.nanmax(values))) for name, values in numbers.items()}
        seen = {name: choice.given_modifiers.loc[choice.used, name].dropna() for name in numbers.keys() - encoder.times}
        flags = {name: (*levels(seen[name]),) for name in numbers if name in seen and seen[name].nunique() == 2}
        of_columns = choice.missing_codes, ranges, flags
        return Rules(choice.goal, tree, names, dates, encoder, choice.arms, of_leaves, how, *of_columns)

    def held_out_values(self) -> HeldOutValues:
        choice, fit, fold = self.choice, self.choice.fit, self.choice.folds()
        scores, rows = choice.scores._replace(scores=self._net_scores), np.arange(len(fold))
        halves = [fold % 2 == 0, fold % 2 == 1, fold <= fold.max() / 2, fold > fold.max() / 2]
        trained = [*halves, *(fold != k for k in range(fold.max() + 1))]
        with threads_for(len(rows), self.n_jobs):
            trees = together(partial(self._tree, rows[some]) for some in trained)
        by_half, by_tree = np.split(np.array([tree.arms(choice.columns, len(rows)) for tree in trees]), [len(halves)])
        rules = np.array([by_tree[fold, rows], *(np.full(len(rows), arm) for arm in choice.arms.order)])
        names, values = ["tree", *choice.arms.index], [scores.under(arms) for arms in rules]
        further = choice.nuisance_covariance(rules)
        # The part of a score that changes with the tree counts again in the other folds, whose trees it decides.
        further[0, 0] += scores.instability(by_half[:2]) + scores.instability(by_half[2:])
        # The trees' own values differ too, and the tree of all the rows is only one more of them.
        further[0, 0] += 2 * np.var([scores.under(arms) @ scores.shares for arms in by_tree])
        if fit and choice.observed is not None:
            names.insert(1, "observed")
            values.insert(
                1, (choice.goal.sign * fit.terms["response"] - self.costs[rows, choice.observed]) * scores.tilt
            )
            further = np.insert(np.insert(further, 1, 0, axis=0), 1, 0, axis=1)
        means, covariance = scores.means(np.array(values))
        return HeldOutValues(names, choice.goal.sign * means, covariance + further, scores.design.df)

    @property
    def _net_scores(self) -> Matrix:
        return self.choice.scores.scores - self.choice.scores.tilt[:, None] * self.costs

    def _tree(self, rows: Array) -> RuleTree:
        least_leaf = max(1, round(self.settings.least_leaf * len(rows) / len(self.costs)))
        shares, variables = self.choice.scores.shares[rows], [variable.of(rows) for variable in self.choice.variables]
        rewards, weights = self._net_scores[rows] * shares[:, None], shares * self.choice.scores.tilt[rows]
        return best_tree(variables, rewards, weights, self.settings._replace(least_leaf=least_leaf))


def check_settings(depth: int, min_leaf: int, cuts: int | None) -> None:
    if not (_is_whole(depth) and depth in MOST_CUTS):
        raise DrcateError(f"The depth of a tree is 1, 2 or 3, and not {depth!r}.")
    for name, count in {"min_leaf": min_leaf, "cuts": 1 if cuts is None else cuts}.items():
        if not (_is_whole(count) and count >= 1):
            raise DrcateError(f"{name} is a whole number from 1, and not {count!r}.")


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)
