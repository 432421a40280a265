import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.compiled import vectors
from drcate.compiled.variates import normal_above
from drcate.compiled.vectors import bit_masks, padded


@given(rows=st.integers(1, 300), seed=st.integers(0, 1000))
def test_masked_arithmetic_equals_numpy(rows, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, rows)).astype(np.float32)
    chosen = rng.random(rows) < 0.4
    values, mask = padded(first), bit_masks(chosen)
    assert vectors.count_rows(mask) == chosen.sum()
    assert vectors.sum_rows(values, mask) == pytest.approx(first[chosen].sum(), abs=1e-4)
    assert vectors.dot(values, padded(second)) == pytest.approx(first @ second, abs=1e-4)
    vectors.add_to_rows(values, mask, 0.25)
    vectors.add_multiple(values, 2.0, padded(second))
    np.testing.assert_allclose(values, padded(first + 0.25 * chosen + 2 * second), atol=1e-5)


@pytest.mark.slow
def test_of_jobs_that_start_together_on_a_cold_cache_one_compiles(tmp_path):
    (tmp_path / "job.py").write_text(
        "from drcate.compiled.jit import entry_point\n"
        "@entry_point\n"
        "def double(x): return 2 * x\n"
        "print('result', double(21))\n"
    )
    environment = os.environ | {"DRCATE_CACHE": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    jobs = [
        subprocess.Popen([sys.executable, "job.py"], cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)
        for _ in range(4)
    ]
    output = "".join(job.communicate()[0] for job in jobs)
    assert (output.count("result 42"), output.count("data saved"), output.count("data loaded")) == (4, 1, 3)


def test_a_chain_that_has_failed_does_not_loop_for_ever():
    assert np.isnan(normal_above(np.nan, np.random.default_rng(0)))
