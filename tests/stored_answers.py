"""What a fit answers without refitting a model, as plain values. tests/released holds such answers."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from people import people

import drcate


@mock.patch("drcate.inference.stages.flexible.BAND_ALLOWANCE", 1)
def answers_of(fit):
    """A flexible effect's band is taken without its allowance, which releases before 0.4 did not make."""
    thirds, names = np.arange(fit.summary().n) % 3, fit.modifier_tests().index
    questions = {
        "class": lambda: type(fit).__name__,
        "parameters": lambda: repr(sorted(fit.get_params().items())) if hasattr(fit, "get_params") else None,
        "summary": lambda: fit.summary().to_dict(),
        "effects": lambda: [fit.effect()[:5], fit.effect_stderr()[:5]],
        "band": lambda: [limits[:5] for limits in fit.effect_interval(simultaneous=True)],
        "propensity": lambda: fit.propensity()[:5],
        "scores": lambda: fit.scores()[:5],
        "average": fit.ate_interval,
        "ratio": lambda: fit.ate_interval(target="treated", scale="ratio"),
        "arms": lambda: fit.arm_means(thirds, target="control"),
        "groups": lambda: fit.group_effects(thirds),
        "coefficients": fit.coefficients,
        "curves": lambda: [fit.effect_by_modifier(name).head(3) for name in sorted(names)[:3]],
    }
    answers = {}
    for name, ask in questions.items():
        with warnings.catch_warnings(action="ignore", category=drcate.DrcateWarning):
            try:
                answers[name] = plain(ask())
            except drcate.DrcateError:
                answers[name] = "refused"
    return answers


def plain(value):
    if isinstance(value, pd.DataFrame):
        return value.to_numpy(float).tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value


def assert_same_answers(found, stored, where=()):
    """A later release may add keys, and the coefficients of a flexible fit, which earlier ones refused."""
    if where[-1:] == ("coefficients",) and stored in ("refused", []):
        assert isinstance(found, list)
    elif where == ("contrast", "summary", "warnings"):  # a contrast is checked anew, by today's rules
        assert set(found) <= set(stored)
    elif isinstance(stored, dict):
        for key, item in stored.items():
            assert_same_answers(found[key], item, (*where, key))
    elif isinstance(stored, list):
        for own, item in zip(found, stored, strict=True):
            assert_same_answers(own, item, where)
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=1e-5, abs=1e-7, nan_ok=True), where
    else:
        assert found == stored, where


def answers_of_any(saved):
    """Of a fit with two arms, several arms or a dose, or of a policy."""
    new = people(3, seed=1)
    if isinstance(saved, drcate.Policy):
        goal, *_ = str(saved).splitlines()
        rules = "\n".join([saved.rules_.how, *saved.rules_.lines()])
        return plain({"goal": goal, "rules": rules, "arms": saved.predict(new), "value": saved.value()})
    if isinstance(saved, drcate.Effects):
        curves = {"survival": plain(saved.survival_curves([2, 4]))} if saved.data_.follow_up else {}
        return answers_of(saved) | {"new": plain(saved.effect(new))} | curves
    if isinstance(saved, drcate.DoseEffects):
        answers = {"curve": saved.curve(simultaneous=True), "slope": saved.slope(), "flat": saved.flatness_test()}
        return plain(answers) | {"contrast": answers_of(saved.contrast(40_000, 20_000))}
    answers = {"means": saved.arm_means(), "contrasts": saved.contrasts(), "new": saved.outcomes(new)}
    return plain(answers) | {"contrast": answers_of(saved.contrast("north", "east"))}
