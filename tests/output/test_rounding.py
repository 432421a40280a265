import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.output.rounding import by_stderr, p_statement, plain


@pytest.mark.parametrize(
    ("value", "stderr", "text"),
    [
        (10549.3, 1062, "10,500"),
        (1062, 1062, "1,100"),
        (3.3789, 0.4996, "3.38"),
        (0.25, 0.00996, "0.250"),
        (-0.001, 0.5, "0.00"),
        (0.000123456, 0.0000021, "0.0001235"),
        (1.23456e-12, 2.1e-14, "1.235e-12"),
        (2.5, 0, "2.5"),
    ],
)
def test_the_se_sets_the_last_digit(value, stderr, text):
    assert by_stderr(value, stderr) == text


@given(value=st.floats(-1e9, 1e9), stderr=st.floats(1e-6, 1e9))
def test_rounding_loses_a_twentieth_of_an_se_at_most(value, stderr):
    text = by_stderr(value, stderr)
    assert "e" not in text and abs(float(text.replace(",", "")) - value) <= 0.051 * stderr + 1e-7


def test_plain_numbers_and_p_values():
    assert list(map(plain, [1127844.2, 0.000012345, 0.5, 0.0, 99.99])) == ["1,127,844", "0.0000123", "0.5", "0", "100"]
    assert list(map(p_statement, [0.04321, 3e-20])) == ["p = 0.043", "p < 0.0001"]
