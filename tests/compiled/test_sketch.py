import numpy as np
import peers
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.compiled.sketch import largest_product, make_sketch, set_direction
from drcate.compiled.vectors import padded
from drcate.nuisance.spike_slab import Prior, run_chain, start_chain


def bounds(columns, vector):
    sketch = make_sketch(padded(columns))
    return set_direction(sketch, padded(vector)) * np.array([largest_product(sketch, j) for j in range(len(columns))])


@given(rows=st.sampled_from([1, 63, 200, 400_000]), power=st.integers(-6, 6), seed=st.integers(0, 1000))
def test_a_bound_is_never_below_the_product(rows, power, seed):
    rng = np.random.default_rng(seed)
    columns = np.float32([rng.standard_cauchy(rows), np.ones(rows), np.zeros(rows), np.arange(rows) == 0])
    for vector in columns * np.float32(10.0**power):
        assert (bounds(columns, vector) >= np.abs(columns @ vector.astype(float))).all()


def test_a_bound_is_close_for_ordinary_columns():
    *columns, vector = np.random.default_rng(0).normal(size=(101, 1000))
    assert (bounds(np.array(columns), vector) - np.abs(columns @ vector)).max() < 0.025 * 1000


@pytest.mark.parametrize("binary", [False, True])
def test_the_spike_and_slab_takes_the_same_path_when_nothing_is_ruled_out(binary):
    sample, paths = peers.linear_scenario(150, p=300), np.empty((2, 300, 300), np.float32)
    for kept, extra_slack in zip(paths, (0, np.inf), strict=True):
        chain = start_chain(sample.x, sample.t if binary else sample.y, binary)
        chain.sketch.slack[:] += extra_slack
        run_chain(chain, Prior(1, 0.5, 0.5, 2.0), 0, 1, kept, np.random.default_rng(0))
    assert (paths[0] != 0).any(axis=0).sum() > 20
    np.testing.assert_array_equal(*paths)
