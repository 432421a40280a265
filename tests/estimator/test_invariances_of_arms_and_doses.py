"""The invariances of test_invariances.py, for several arms and for a dose, over the same mixes of options."""

import numpy as np
import pandas as pd
import pytest
from option_mixes import NEW, ROWS, Case, assert_alike, mixes
from scipy.special import expit, softmax

import drcate
from drcate.core.doses import DoseBasis
from drcate.estimator.fitting.fitted_models import FittedModels
from drcate.inference.draws import NuisanceDraws

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
kinds = pytest.mark.parametrize("kind", ["arms", "dose"])
DOSES = [4.0, 6]


def chances_at(age):
    return softmax(np.outer(age / 30 - 1.5, [0, 1, -1]), axis=1)


def table_of(mix, kind):
    table, rng = Case.of(mix).table, np.random.default_rng(0)
    arms = (rng.random(ROWS)[:, None] > chances_at(table["age"].to_numpy()).cumsum(axis=1)).sum(axis=1)
    arms[:3] = range(3)  # so they keep their numbers, which are in the order that they first occur
    return table.assign(t=arms if kind == "arms" else rng.gamma(9, 0.4 + table["age"] / 300))


def fitted(table, mix, kind, modifiers=tuple(NEW), **settings):
    design = {name: table[name] for name in ("y", "t", "weights", *mix & {"clusters", "strata"})}
    settings |= {"basis": "spline" if "spline" in mix else "linear", "missing": "keep"}
    if kind == "arms":
        design |= {"propensity": chances_at(table["age"].clip(0, 99).to_numpy())} if "known" in mix else {}
        settings |= {"weighting": "overlap" if "overlap" in mix else "none"}
    learner = drcate.MultiArmDRLearner if kind == "arms" else drcate.DoseDRLearner
    return learner("glm", **{"draws": 20, "resamples": 40} | settings).fit(**design, X=table[list(modifiers)])


@pytest.fixture
def fixed_draws(monkeypatch):
    """Each row's draws are then a function of its age alone."""

    def batches(source, fold, is_precise):
        sample, shifts = source._sample, np.linspace(-0.1, 0.1, source.draws)[:, None]
        age = sample.x[:, sample.x.mean(axis=0).argmax()]
        level = expit(age / 50 - 1 + shifts)
        if isinstance(sample.coding, DoseBasis):
            outcome = sample.coding.constant[:, None, None] * level
            yield NuisanceDraws(propensity=np.exp(shifts * (age - 45) / 20)[None], outcome=outcome)
        else:
            chances = np.repeat(chances_at(age).T[:, None], source.draws, axis=1)
            yield NuisanceDraws(propensity=chances, outcome=np.array([level, 0.9 * level, 0.8 * level]))

    monkeypatch.setattr(FittedModels, "batches", batches)


def estimates(fit, table):
    if isinstance(fit, drcate.DoseEffects):
        contrast, found = fit.contrast(*DOSES), {"curves": [*fit.curve(DOSES)["mean"], *fit.curve(DOSES, NEW)["mean"]]}
    else:
        contrast, found = fit.contrast(2, 1), {"outcomes": fit.outcomes(NEW), "pairs": fit.contrasts()["effect"]}
        found |= {f"means in {target}": fit.arm_means(target)["mean"] for target in ("all", "overlap", 1)}
        found |= {"tree": fit.policy_tree(1, better="higher").predict(NEW), "ratio": contrast.ate("treated", "ratio")}
    return found | {"effects": contrast.effect(NEW), "groups": contrast.group_effects(table["group"])["effect"]}


def everything(fit, table, rows=slice(None)):
    found, summary = estimates(fit, table), fit.summary()
    if isinstance(fit, drcate.DoseEffects):
        contrast = fit.average_slope()
        found |= {"band": fit.curve(simultaneous=True), "slope": fit.slope(DOSES, NEW), "flat": fit.flatness_test()}
    else:
        contrast = fit.contrast(0, 2)
        found |= {
            "joint": fit.contrasts(),
            "value": fit.policy_tree(1, better="higher").value(),
            "scores": fit.scores()[rows],
        }
        found |= {"gains": fit.gain_curve({1: 1, 2: 2}, [0.3], better="higher").table}
    return found | {
        "rows": np.array(contrast.effect_interval(simultaneous=True))[:, rows],
        "tests": [*contrast.heterogeneity_test(), *contrast.modifier_tests()["p_value"]],
        "robustness": contrast.sensitivity().table if summary.models["propensity"] != "known" else 0,
        "overlap": summary.overlap,
        "balance": summary.balance,
        "counts": [summary.n, len(summary.warnings)],
    }


@kinds
@mixes
def test_rows_of_weight_0_the_scale_of_the_weights_and_saving_change_nothing(mix, kind, tmp_path):
    table = table_of(mix, kind)
    junk = table[:30].assign(y=np.nan, t=99, age=1e9, site="unseen", clusters=-1, strata=-1, weights=0)
    padded = pd.concat([junk, table.assign(weights=4 * table["weights"])], ignore_index=True)
    if kind == "arms" and "known" in mix:
        padded["t"] %= 3
    fitted(padded, mix, kind).save(tmp_path / "fit.drcate")
    found = everything(drcate.load(tmp_path / "fit.drcate"), padded, slice(30, None))
    assert_alike(found, everything(fitted(table, mix, kind), table))


@kinds
@mixes
def test_a_whole_weight_the_order_of_the_rows_and_that_of_the_columns_change_no_estimate(mix, kind, fixed_draws):
    table = table_of(mix := mix | {"weights"}, kind)
    rows = np.random.default_rng(0).permutation(np.arange(ROWS).repeat(table["weights"] - (table.index < 3)))
    repeated = table.iloc[[0, 1, 2, *rows]].reset_index(drop=True).assign(weights=1)
    first, second = fitted(table, mix, kind), fitted(repeated, mix, kind, list(NEW)[::-1])
    if kind == "arms":
        assert_alike(estimates(second, repeated), estimates(first, table))
    else:  # more rows get a richer spline, and less smoothing
        curve = first.curve(DOSES)
        assert (np.abs(second.curve(DOSES)["mean"] - curve["mean"]) < 1.5 * curve["stderr"]).all()


@kinds
@mixes
def test_clusters_of_one_row_give_about_the_se_of_no_clusters(mix, kind, fixed_draws):
    table = table_of(mix, kind).assign(clusters=np.arange(ROWS))
    fits = [fitted(table, own, kind, resamples=400) for own in (mix - {"clusters"}, mix | {"clusters"})]
    stderrs = [(fit.contrasts() if kind == "arms" else fit.curve(DOSES))["stderr"] for fit in fits]
    np.testing.assert_allclose(*stderrs, rtol=0.2)
