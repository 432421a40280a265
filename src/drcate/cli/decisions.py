"""What `drcate fit` says of who should get what."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from drcate.cli.arm_lists import by_arm, number
from drcate.cli.fit_options import DecisionOptions
from drcate.cli.questions import Answer, Answers
from drcate.core.defaults import Better
from drcate.core.errors import DrcateError, collected_warnings
from drcate.estimator.decisions import Decisions
from drcate.estimator.policies.gains import GainCurve
from drcate.estimator.policies.learning import check_settings
from drcate.estimator.policies.policy import Policy
from drcate.inputs.treatments import Kind, read_treatment

OF_VALUE = (
    "The value is the mean outcome, net of any costs, on held-out rows. A gain is how far the tree beats that line."
)
OF_GAINS = "A budget is a mean cost for each row. Costs and gains count from giving everyone the cheapest arm."


@dataclass
class Decided(Answers):
    policy: Policy | None = None
    gains: GainCurve | None = None
    better: Better | None = None


def checked_costs(asked: DecisionOptions, t: pd.Series, kind: Kind) -> Any:
    """Before the fit, so that a long one is not wasted."""
    is_asked = asked.policy_depth is not None or asked.costs is not None
    if kind == "dose" and is_asked:
        raise DrcateError("A policy chooses among arms, and --dose has none. Leave out --policy-depth and --costs.")
    if is_asked and not asked.better:
        raise DrcateError(
            "To choose whom to treat, say which way the outcome is better: --better higher, as for an income, or "
            "--better lower, as for a death."
        )
    if asked.better and not is_asked:
        raise DrcateError("--better is for choosing whom to treat. Give --policy-depth or --costs too.")
    if asked.policy_depth is not None:
        check_settings(asked.policy_depth, asked.min_leaf, None)
    elif asked.min_leaf != 1:
        raise DrcateError("--min-leaf is for a policy tree. Give --policy-depth too.")
    if asked.costs is None:
        return None
    if kind == "two arms" and (cost := number(asked.costs)) is not None:
        return cost
    costs = {arm: number(text) for arm, text in by_arm(asked.costs, "--costs").items()}
    if None in costs.values():
        raise DrcateError(f"--costs takes a number for each arm that it names, and it is '{asked.costs}'.")
    for arm in costs:
        check_arm(arm, t)
    return costs


def check_arm(label: str, t: pd.Series) -> None:
    arms = read_treatment(t, "several arms", None).arms
    assert arms
    arms.number_of(label)


def decide(fit: object, asked: DecisionOptions, costs: Any) -> Decided:
    found = Decided(better=asked.better)
    if not (isinstance(fit, Decisions) and asked.better):
        return found
    with collected_warnings():  # the fit's own rows raise none that it has not
        if asked.policy_depth is not None:
            with found.attempt("--policy-depth"):
                found.policy = fit.policy_tree(asked.policy_depth, costs, asked.min_leaf, better=asked.better)
                rules, value = found.policy.rules_, found.policy.value()
                words, lines = f"{rules.how} {OF_VALUE}", str(rules)
                found.by_name["policy"] = Answer("Who should get what", value, words, lines=lines)
        if costs is not None:
            with found.attempt("--costs"):
                found.gains = fit.gain_curve(costs, better=asked.better)
                words = f"{found.gains.goal_} {OF_GAINS}"
                found.by_name["gains"] = Answer("The gain at each budget", found.gains.table, words)
    return found
