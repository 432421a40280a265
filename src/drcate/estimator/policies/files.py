"""A saved policy: one JSON file, with its rules and its value, and no row of the data."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from drcate.core.defaults import Better
from drcate.estimator.policies.choices import Goal, level_names
from drcate.estimator.policies.learning import HeldOutValues, Rules
from drcate.estimator.saving.archive import SIGNATURE, NewerFormatError, as_json
from drcate.estimator.saving.restoring import restore_encoder
from drcate.estimator.saving.schema import DegreesOfFreedom, EncodingRecord, Record, require
from drcate.estimator.saving.storing import encoding_record
from drcate.inputs.treatments import ArmLabels, Scalar
from drcate.output.files import check_replaceable, write_text
from drcate.policy.cuts import Cut
from drcate.policy.tree import RuleTree

FORMAT, FORMAT_VERSION = "drcate policy", 2
ARRAYS = ("means", "covariance")


class NodeRecord(Record):
    arm: NonNegativeInt = 0
    variable: NonNegativeInt | None = None
    threshold: float = 0.0
    gaps_go_left: bool = False
    left_levels: list[NonNegativeInt] | None = None
    branches: list["NodeRecord"] = Field(default_factory=list)


class ValuesRecord(Record):
    names: list[Scalar]
    means: list[float]
    covariance: list[list[float]]
    df: DegreesOfFreedom


class PolicyRecord(Record):
    format: Literal["drcate policy"]
    format_version: Literal[1, 2]
    in_words: list[str]  # for a reader; it is not read back
    outcome: str
    better: Better
    how: str
    tree: NodeRecord
    variables: list[str]
    dates: list[str]
    encoding: EncodingRecord
    labels: list[str]
    values: list[Scalar]
    order: list[NonNegativeInt]
    leaf_shares: list[float]
    missing_codes: list[str]
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    flags: dict[str, tuple[str, str]] = Field(default_factory=dict)
    held_out: ValuesRecord | None


def is_saved_policy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(1) == b"{"


def write_policy(path: Path, rules: Rules, values: HeldOutValues | None) -> None:
    check_replaceable(path, SIGNATURE)
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "in_words": str(rules).splitlines(),
        **rules.goal._asdict(),
        "how": rules.how,
        "tree": _node(rules.tree),
        "variables": rules.names,
        "dates": rules.dates,
        "encoding": encoding_record(rules.encoder),
        **vars(rules.arms),
        "leaf_shares": rules.leaf_shares,
        "missing_codes": rules.missing_codes,
        "ranges": rules.ranges,
        "flags": rules.flags,
        "held_out": values and values._asdict() | {name: getattr(values, name).tolist() for name in ARRAYS},
    }
    write_text(path, json.dumps(as_json(record), indent=2, ensure_ascii=False, allow_nan=False) + "\n", private=True)


def read_policy(path: Path) -> tuple[Rules, HeldOutValues | None]:
    content = json.loads(path.read_bytes())
    require(content["format"] == FORMAT, "it has another format")
    if (version := content["format_version"]) > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format {version}, and this drcate reads up to {FORMAT_VERSION}. Upgrade drcate."
        )
    if version == 1:
        content |= Goal("the outcome", "higher")._asdict()
    record = PolicyRecord.model_validate(content)
    require(
        sorted(record.order) == list(range(len(record.labels))) == list(range(len(record.values))),
        "its arms do not match",
    )
    arms, encoder = ArmLabels(record.labels, record.values, record.order), restore_encoder(record.encoding)
    tree, codes = _tree(record.tree, arms), tuple(record.missing_codes)
    goal = Goal(record.outcome, record.better)
    rules = Rules(goal, tree, record.variables, record.dates, encoder, arms, record.leaf_shares, record.how, codes)
    rules = replace(rules, ranges=record.ranges, flags=dict(record.flags))
    require(
        set(encoder.columns) >= {*rules.ranges, *rules.flags} <= set(rules.names), "its ranges are not its modifiers'"
    )
    for cut in rules.tree.cuts():
        name = rules.names[cut.variable]
        require(
            name in encoder.needed and (cut.left_levels is None) != bool(level_names(encoder, name)),
            "a cut does not match its modifier",
        )
    require(len(rules.leaf_shares) == len(rules.tree.cuts()) + 1, "its leaves do not match their shares")
    if (held_out := record.held_out) is None:
        return rules, None
    values = HeldOutValues(held_out.names, np.array(held_out.means), np.array(held_out.covariance), held_out.df)
    require(
        values.covariance.shape == (len(values.names), len(values.means)) == values.covariance.T.shape
        and len(values.names) > len(arms.labels),
        "its values do not match",
    )
    return rules, values


def _node(tree: RuleTree) -> dict[str, object]:
    return tree.cut._asdict() | {"branches": list(map(_node, tree.branches))} if tree.cut else {"arm": tree.arm}


def _tree(node: NodeRecord, arms: ArmLabels) -> RuleTree:
    require(
        node.arm < len(arms.labels) and len(node.branches) == 2 * (node.variable is not None), "its tree is not sound"
    )
    if node.variable is None:
        return RuleTree(node.arm)
    levels = None if node.left_levels is None else tuple(node.left_levels)
    cut = Cut(node.variable, node.threshold, node.gaps_go_left, levels)
    return RuleTree(cut=cut, branches=tuple(_tree(branch, arms) for branch in node.branches))
