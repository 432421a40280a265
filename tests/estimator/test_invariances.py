"""What must not change an answer, over every answer and a random mix of options. The draws are held fixed."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from option_mixes import MIXES, NEW, OPTIONS, ROWS, Case, assert_alike, mixes

import drcate
from drcate import BayesianDRLearner

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
TARGETS = ("all", "treated", "control", "overlap")


def estimates(fit, case):
    """The answers that hold no bootstrap."""
    groups, summary = case.table["group"], fit.summary()
    return {
        "effects": fit.effect(NEW),
        "averages": [fit.ate(target) for target in TARGETS],
        "ratio": fit.ate(scale="ratio"),
        "arms": fit.arm_means(groups)["mean"],
        "groups": fit.group_effects(groups)["effect"],
        "curve": fit.effect_by_modifier("age", at=[30, 50])["effect"],
        "curve with gaps": fit.effect_by_modifier("dose", at=[0.0, 1])["effect"],
        "coefficients": fit.coefficients()["estimate"].sort_index(),
        "bounds": fit.sensitivity().table[["lower_bound", "upper_bound"]],
        "trimmed": fit.trimmed(0.35).ate(),
        "unadjusted": summary.unadjusted.means,
        "overlap": [summary.overlap.extreme_share, summary.overlap.clipped_share],
    }


def everything(fit, case, rows=slice(None)):
    summary = fit.summary()
    return estimates(fit, case) | {
        "rows": np.array([*fit.effect_interval(simultaneous=True), fit.scores(), fit.propensity()])[:, rows],
        "average": [fit.ate_interval(target=target) for target in TARGETS],
        "tables": [*fit.group_effects("site").to_numpy().ravel(), *fit.coefficients().to_numpy().ravel()],
        "tests": [*fit.heterogeneity_test(), *fit.modifier_tests()["p_value"], summary.lack_of_fit.p_value],
        "importance": fit.importance()["share"],
        "influence": fit.influence()["change"],
        "validation": fit.validate().table,
        "robustness": fit.sensitivity(groups="site").table,
        "counts": [summary.n, summary.n_treated, len(summary.warnings), *(summary.design or {}).values()],
        "balance": summary.balance,
    }


def test_the_mixes_hold_every_pair_of_options():
    for first in OPTIONS:
        for second in set(OPTIONS) - {first}:
            assert {(first in mix, second in mix) for mix in MIXES} >= {(False, False), (True, True)}, (first, second)


@mixes
def test_rows_of_weight_0_the_scale_of_the_weights_and_saving_change_nothing(mix, tmp_path):
    case = Case.of(mix)
    expected = everything(case.fit(), case)
    padded = case.rows(np.r_[:30, :ROWS, 100:130])
    is_real = np.r_[np.zeros(30), np.ones(ROWS), np.zeros(30)] == 1
    junk = {"y": np.nan, "age": 1e9, "site": "unseen", "group": None, "clusters": -1, "strata": -1}
    padded = padded.assign(**{name: padded.table[name].where(is_real, value) for name, value in junk.items()})
    padded = padded.assign(weights=1e6 * padded.table["weights"] * is_real)
    padded.draws[..., ~is_real] = np.nan
    padded.fit().save(tmp_path / "fit.drcate")
    assert_alike(everything(drcate.load(tmp_path / "fit.drcate"), padded, is_real), expected)


@mixes
def test_a_whole_weight_gives_the_estimate_of_a_repeated_row(mix):
    case = Case.of(mix | {"weights"})
    repeated = case.rows(np.repeat(np.arange(ROWS), case.table["weights"])).assign(weights=1)
    assert_alike(estimates(repeated.fit(), repeated), estimates(case.fit(), case))


@mixes
def test_the_order_of_the_rows_and_of_the_columns_does_not_matter(mix):
    case = Case.of(mix)
    shuffled = replace(case.rows(np.random.default_rng(0).permutation(ROWS)), modifiers=case.modifiers[::-1])
    first, second = case.fit(resamples=600), shuffled.fit(resamples=600)
    assert_alike(estimates(second, shuffled), estimates(first, case))
    np.testing.assert_allclose(second.effect_stderr(NEW), first.effect_stderr(NEW), rtol=0.15)


@mixes
def test_swapping_the_arms_flips_the_sign(mix):
    case = Case.of(mix)
    e, m0, m1 = case.draws
    fit, swapped = case.fit(), replace(case, draws=np.array([1 - e, m1, m0])).fit(treated=False)

    def signed(fit, sign):
        others = ("treated", "control")[::sign]
        return {
            "rows": sign * np.array([*fit.effect_interval(simultaneous=True)[::sign], fit.scores()]),
            "averages": [sign * np.array(fit.ate_interval(target=own)[::sign]) for own in (None, "all", *others)],
            "ratio": np.array(fit.ate_interval(scale="ratio")[::sign]) ** sign,
            "groups": fit.group_effects("site")[["effect", "stderr"]] * [sign, 1],
            "tests": [*fit.heterogeneity_test(), *fit.modifier_tests()["p_value"]],
            "robustness": fit.sensitivity().robustness_value,
            "influence": sign * fit.influence()["change"],
            "trimmed": sign * fit.trimmed(0.35).ate(),
            "unadjusted": sign * fit.summary().unadjusted.difference,
        }

    assert_alike(signed(swapped, -1), signed(fit, 1), 1e-4)


@mixes
def test_clusters_of_one_row_give_about_the_se_of_no_clusters(mix):
    case = Case.of(mix - {"clusters"})
    singly = replace(case, mix=mix | {"clusters"}).assign(clusters=np.arange(ROWS))
    plain, clustered = case.fit(resamples=600), singly.fit(resamples=600)
    assert_alike(estimates(clustered, singly), estimates(plain, case))
    stderrs = [[*fit.effect_stderr(NEW), *map(fit.ate_stderr, TARGETS)] for fit in (plain, clustered)]
    np.testing.assert_allclose(*stderrs, rtol=0.15)


@pytest.mark.parametrize("basis", ["linear", "flexible"])
def test_the_fitted_models_see_no_row_of_weight_0_nor_the_scale_of_the_weights(basis):
    table = Case.of(frozenset({"weights"})).table

    def fitted(table):
        learner = BayesianDRLearner(basis=basis, draws=40, resamples=40)
        return learner.fit(y=table["y"], t=table["t"], X=table[list(NEW)], weights=table["weights"])

    padded = fitted(pd.concat([table[:40].assign(weights=0, y=99.0), table.assign(weights=4 * table["weights"])]))
    plain = fitted(table)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(padded.effect_interval(), np.array(plain.effect_interval())[:, np.r_[:40, :ROWS]])
    assert padded.summary().warnings == plain.summary().warnings and np.isnan(padded.propensity()[:40]).all()
