import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.core.errors import DrcateError
from drcate.inference.stages.basis import Basis


@given(seed=st.integers(0, 1000), df=st.integers(2, 6))
def test_the_spline_spans_the_truncated_power_basis_inside_and_beyond_the_knots(seed, df):
    v, at = np.random.default_rng(seed).normal(size=(80, 1)), np.linspace(-6, 6, 200)
    knots = np.quantile(v, np.linspace(0, 1, df + 1), method="inverted_cdf")

    def divided(k):
        return ((at - knots[k]).clip(min=0) ** 3 - (at - knots[-1]).clip(min=0) ** 3) / (knots[-1] - knots[k])

    textbook = np.column_stack([np.ones(200), at, *(divided(k) - divided(-2) for k in range(df - 1))])
    ours = Basis(v, "spline", df)(at[:, None])
    assert ours.shape == textbook.shape
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, textbook)[0], textbook, atol=1e-7)


def test_a_binary_modifier_stays_linear():
    v = np.column_stack([np.arange(30.0), np.arange(30) % 2])
    names = Basis(v, "spline", 3, ["age", "sex"]).names
    assert names == ["intercept", "age (spline 1)", "age (spline 2)", "age (spline 3)", "sex"]


def test_collinear_modifiers_are_named_and_the_others_are_not():
    a, b, c = np.random.default_rng(0).normal(size=(3, 50))
    v = np.column_stack([a, b, c, 1e6 * (a - c) + 3])
    with pytest.raises(DrcateError, match=r"collinear in the data: a, c, d\."):
        Basis(v, names=list("abcd")).checked(v)
