import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from drcate.core.errors import DrcateError
from drcate.study.sources.formula import Formula

A, B = np.array([-1.5, 0.5, 2.0]), np.array([2.0, -1.0, 1.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.5*x1^2 + X2", 0.5 * A**2 + B),
        ("-x1^2 + 2^3^2", -(A**2) + 512),
        ("Phi(x1) / (x2**2 + 1)", norm.cdf(A) / (B**2 + 1)),
        ("(x1 > 0) + (x2 > 0) - (x1 > 1)", [1, 1, 1]),
        ("x1 > 0 & x2 > 0 | x1 < -1", [1, 0, 1]),
        ("ifelse(x1 > 0, max(x1, x2), pi)", [np.pi, 0.5, 2]),
        ("max(x1, x2, 1) + pmin(0, x1, 3, x2)", [0.5, 0, 2]),
        ("x1 +\n  x2", A + B),
        ("9^9^9^9", np.inf),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(Formula(text)({"x1": A, "x2": B}), expected)


def test_layout_does_not_change_a_formulas_identity():
    assert str(Formula("2*X1^2+(.5)")) == str(Formula(" 2.0 * x1 ** 2 + 0.50")) != str(Formula("2*x1^2 + 0.6"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("print(x1)", "no function 'print'"),
        ("phi(x1)", "Did you mean 'Phi'"),
        ("x1.real", "not allowed"),
        ("x1[0]", "not allowed"),
        ("'a'", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("0 < x1 < 1", "single comparisons"),
        ("log(x1, 2)", "takes 1"),
        ("max(x1)", "two or more"),
        ("0.3x1", r"0\.3\*x1"),
        ("", "cannot be read"),
        pytest.param("x1+" * 2000 + "1", "limit is 5000", id="long"),
        pytest.param("(" * 1000 + "1" + ")" * 1000, "limit is 200", id="brackets"),
        pytest.param("-" * 4000 + "1", "limit is 200", id="signs"),
        pytest.param("1+" * 2000 + "1", "limit is 200", id="terms"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(DrcateError, match=message):
        Formula(text)


TOKENS = ["x1", "2", "0.5", "+", "-", "*", "/", "^", "(", ")", "exp(", "max(", ",", ">", "&", ".", "[", "]", " "]


@given(st.lists(st.sampled_from(TOKENS), max_size=6).map("".join))
def test_any_text_is_refused_clearly_or_means_what_its_spelling_means(text):
    with contextlib.suppress(DrcateError):
        formula = Formula(text)
        values = dict.fromkeys(formula.names, A)
        np.testing.assert_array_equal(Formula(str(formula))(values), formula(values))


def _joined(parts):
    """Each part is a formula with its value, which is worked out here without the parser."""
    operators = st.sampled_from([("+", np.add), ("-", np.subtract), ("*", np.multiply), (">", np.greater)])
    functions = st.sampled_from([("cos", np.cos), ("abs", np.abs), ("Phi", norm.cdf), ("-", np.negative)])
    return st.one_of(
        st.builds(lambda a, op, b: (f"({a[0]}) {op[0]} ({b[0]})", 1.0 * op[1](a[1], b[1])), parts, operators, parts),
        st.builds(lambda f, a: (f"{f[0]}({a[0]})", f[1](a[1])), functions, parts),
        st.lists(parts, min_size=2, max_size=4).map(
            lambda some: (f"max({', '.join(text for text, _ in some)})", np.max([value for _, value in some], axis=0))
        ),
    )


@given(st.recursive(st.sampled_from([("x1", A), ("X2", B), ("0.5", np.full(3, 0.5))]), _joined, max_leaves=8))
def test_every_well_formed_formula_is_accepted_and_has_its_value(formula):
    text, expected = formula
    for spelling in (text, str(Formula(text))):
        np.testing.assert_allclose(Formula(spelling)({"x1": A, "x2": B}) + np.zeros(3), expected, atol=1e-12)
