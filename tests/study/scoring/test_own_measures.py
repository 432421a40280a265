"""A user's measure over random locations gets an SE that covers, or none."""

import numpy as np
import pytest

from drcate.study.scoring.monte_carlo import average
from drcate.study.scoring.own_measures import measure_each, settles_slowly

OF_THE_WORST_FEW = [
    "error.max() / truth.std()",
    "error.max() / np.median(error)",
    "np.sort(error)[-3:].mean()",
    "np.quantile(error, 0.99)",
]
OF_MANY = ["error.mean()", "np.median(error)", "np.sqrt(np.mean(error**2))", "np.quantile(error, 0.9)"]
ODD = ["error.sum()", "np.mean(error > 50)", "0.1", "error[truth > 2][0]"]


@pytest.fixture
def measure(tmp_path):
    def reference(formula):
        code = f"def f(estimate, truth):\n    error = np.abs(estimate - truth)\n    return {formula}\n"
        (tmp_path / "own.py").write_text(f"import numpy as np\n{code}")
        return f"{tmp_path / 'own.py'}:f"

    return reference


@pytest.mark.parametrize("formula", [*OF_THE_WORST_FEW, *OF_MANY, *ODD])
def test_only_a_measure_of_the_worst_few_locations_settles_slowly(measure, formula):
    assert settles_slowly(measure(formula), 100) == (formula in OF_THE_WORST_FEW)


def test_a_high_quantile_settles_at_many_locations_or_at_fixed_ones(measure):
    reference = measure("np.quantile(error, 0.99)")
    assert not settles_slowly(reference, 1000) and not settles_slowly(reference, 0)


@pytest.mark.parametrize("formula", OF_MANY)
@pytest.mark.slow
def test_the_se_of_a_measure_of_many_locations_covers(measure, formula):
    reference, rng = measure(formula), np.random.default_rng(0)

    def study():
        error = rng.normal(size=100) + 0.1 * rng.normal(size=(2, 100))
        return average(measure_each(reference, {"estimate": error, "truth": 0 * error}, 100)[0])

    values, errors = np.transpose([(found.value, found.mcse) for found in (study() for _ in range(200))])
    assert np.mean(np.abs(values - values.mean()) < 1.96 * errors) > 0.88
