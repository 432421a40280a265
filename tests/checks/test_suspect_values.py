import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.checks.outcome_copies import copies_outcome, near_copies
from drcate.checks.suspect_values import missing_codes, wild_values

CLEAN = {
    "normal": lambda rng: rng.normal(70, 12, 400),
    "log-normal": lambda rng: np.exp(rng.normal(10, 2, 400)),
    "Cauchy": lambda rng: rng.standard_cauchy(400),
    "counts": lambda rng: rng.poisson(2, 400),
    "ages to 99": lambda rng: rng.integers(18, 100, 400),
    "a scale of 1 to 9": lambda rng: rng.integers(1, 10, 400),
    "a scale of -3 to 3": lambda rng: rng.integers(-3, 4, 400),
    "mostly zero": lambda rng: np.exp(rng.normal(size=400)) * (rng.random(400) < 0.1),
    "a dose of 0 or 99": lambda rng: 99 * rng.integers(2, size=400),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_columns_are_rarely_suspected(kind):
    columns = [CLEAN[kind](np.random.default_rng(seed)).astype(float) for seed in range(100)]
    assert sum(bool(missing_codes(column) or wild_values(column)) for column in columns) <= 2


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("normal", [-99] * 6),
        ("normal", [999]),
        ("normal", [998, 998, *[999] * 150]),
        ("log-normal", [-9999] * 3),
        ("counts", [99] * 2),
        ("counts", [-9] * 8),
        ("a scale of 1 to 9", [77, 77, 99, 99]),
    ],
)
def test_codes_are_found_with_their_rows(kind, codes):
    clean = CLEAN[kind](np.random.default_rng(0)).astype(float)
    assert missing_codes(np.append(clean, codes)) == (sorted(set(codes)), len(codes), clean.min(), clean.max())


@given(seed=st.integers(0, 1000), shift=st.floats(-1e3, 1e3), scale=st.sampled_from([-1e-6, 1, 1e6]))
def test_a_slipped_decimal_point_is_found_in_any_units(seed, shift, scale):
    column = (np.append(CLEAN["normal"](np.random.default_rng(seed)), 7250) + shift) * scale
    assert wild_values(column)[:2] == ([column[-1]], 1)


def test_copies_of_the_outcome_are_told_from_strong_predictors():
    rng = np.random.default_rng(0)
    y = rng.normal(70, 12, 300).round(1)
    copies = [2.2046 * y, (2.2046 * y / 5).round(), 100 - y, np.log(y), 1.0 * (y > 80), y + rng.normal(0, 1.5, 300)]
    others = [y + rng.normal(0, 4, 300), 1.0 * (y == y.max()), (y > 80) * rng.integers(2, size=300)]
    assert [copies_outcome(column, y) for column in copies + others] == [True] * 6 + [False] * 3


def test_a_copy_of_the_outcome_is_found_in_a_long_table():
    y, other = np.random.default_rng(0).normal(size=(2, 20_000))
    assert all(copies_outcome(copy, y) for copy in (np.exp(y), -y.round(1), 1.0 * (y > 1)))
    assert not any(copies_outcome(column, y) for column in (other, y + other, 1.0 * (other > 3)))


def test_columns_that_give_a_death_away_are_told_from_risk_factors():
    rng = np.random.default_rng(0)
    risk, start = rng.normal(size=2000), rng.integers(10_000, 12_000, 2000)
    life = np.ceil(rng.exponential(60 * np.exp(-2 * risk)))
    died = pd.Series(life <= 30)
    frame = pd.DataFrame(
        {"risk": risk, "frail": risk > 1, "start": start, "site": rng.integers(40, size=2000).astype(str)}
    )
    assert near_copies(frame, died) == []
    leaks = {
        "days": life.clip(max=30),
        "ever": life < 200,
        "status": np.where(died, rng.choice(["a", "b"], 2000), rng.choice(["c", "d"], 2000)),
        "recovery": np.where(died, np.nan, rng.normal(size=2000)),
        "noisy": died ^ (rng.random(2000) < 0.01),
    }
    found = near_copies(frame.assign(**leaks, end=start + life.clip(max=200)), died.mask(died.index < 5).astype(float))
    assert found == [*leaks, "end minus start"]


def test_a_baseline_and_its_change_give_the_outcome_away():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal([50, 120, 2], [9, 9, 9], (500, 3)).round(1), columns=["age", "before", "change"])
    after = (frame["before"] + frame["change"]).round(1)
    assert near_copies(frame, after) == ["before plus change"]
    assert near_copies(frame, after + rng.normal(0, 3, 500)) == []


@given(seed=st.integers(0, 10**6), rows=st.integers(60, 400), share=st.floats(0.05, 0.5))
def test_noise_is_no_copy(seed, rows, share):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"a": rng.normal(size=rows), "b": rng.poisson(0.2, rows), "c": rng.choice(list("uvwxyz"), rows)}
    )
    frame["nearly empty"] = frame["a"].iloc[[0, -1]]
    assert near_copies(frame, pd.Series(np.arange(rows) < share * rows)) == []
