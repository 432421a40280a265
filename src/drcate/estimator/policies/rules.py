"""A tree with all that it takes to print it, and to apply it to new rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.estimator.policies.choices import Goal, level_names, variables_of
from drcate.inputs.encoder import Encoder
from drcate.inputs.times import from_days
from drcate.inputs.treatments import ArmLabels
from drcate.policy.cuts import Cut
from drcate.policy.tree import RuleTree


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

    def arms_of(self, frame: pd.DataFrame) -> Array:
        return self.tree.arms(self._columns(frame), len(frame))

    def leaf_rows(self, frame: pd.DataFrame) -> list[int]:
        return [len(rows) for _, rows in self.tree.leaves(self._columns(frame), np.arange(len(frame)))]

    def _columns(self, frame: pd.DataFrame) -> list[Array]:
        used = dict(zip(self.encoder.columns, variables_of(self.encoder, frame), strict=True))
        return [used[name].values if name in used else np.empty(0) for name in self.names]

    def conditions(self, cut: Cut) -> tuple[str, str]:
        """Of going left, and of going right."""
        name = self.names[cut.variable]
        if cut.left_levels is not None:
            levels = level_names(self.encoder, name)
            left, right = (
                [level for k, level in enumerate(levels) if (k in cut.left_levels) == side] for side in (True, False)
            )
            return f"{name} is {' or '.join(left)}", f"{name} is {' or '.join(right)}"
        if math.isinf(cut.threshold):
            sides = f"{name} is missing", f"{name} is not missing"
            return sides if cut.gaps_go_left else (sides[1], sides[0])
        gap = " or missing" if name in self.encoder.gaps.counts else ""
        value = self._in_units(name, cut.threshold)
        return f"{name} <= {value}{gap * cut.gaps_go_left}", f"{name} > {value}{gap * (not cut.gaps_go_left)}"

    def lines(self) -> list[str]:
        shares = iter(self.leaf_shares)

        def of_leaf(leaf: RuleTree) -> str:
            return f"{self.arms.labels[leaf.arm]} ({next(shares):.0%} of the population)"

        def of_branches(tree: RuleTree, indent: str) -> Iterator[str]:
            assert tree.cut
            for condition, branch in zip(self.conditions(tree.cut), tree.branches, strict=True):
                yield f"{indent}if {condition}:" + ("" if branch.cut else f" {of_leaf(branch)}")
                if branch.cut:
                    yield from of_branches(branch, indent + "    ")

        return list(of_branches(self.tree, "")) if self.tree.cut else [f"for everyone: {of_leaf(self.tree)}"]

    def __str__(self) -> str:
        return "\n".join([str(self.goal), *self.lines()])

    def _in_units(self, name: str, value: float) -> str:
        if name in self.dates:
            return str(from_days(np.array([value]))[0]).removesuffix(" 00:00:00")
        return np.format_float_positional(value, trim="-") + (" days" if name in self.encoder.times else "")
