"""Results in a released format must open in every later release. Never regenerate these files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from people import people
from released_fits import ANSWERS, unpacked
from stored_answers import answers_of, answers_of_any, assert_same_answers

from drcate import DrcateError, load, read_estimates
from drcate.study.storage.parquet_format import FORMAT_VERSION

STORED = Path(__file__).parent / "format_1"
SAVED_1, SAVED_2, SAVED_3 = (STORED.with_name(f"saved_{version}") for version in (1, 2, 3))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize(("locations", "points"), [("random", 5), ("observed", 50)])
def test_results_of_every_format_open_whole(version, locations, points):
    folder = STORED.with_name(f"format_{version}")
    rows = read_estimates(folder, locations=locations)
    summary = pd.read_csv(folder / "summary.csv").set_index("locations").loc[locations]
    assert len(rows) == 10 * points
    assert np.sqrt(np.mean((rows["estimate"] - rows["truth"]) ** 2)) == pytest.approx(summary["rmse"], rel=1e-5)
    assert rows["stderr"].mean() == pytest.approx(summary["mean_se"], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.replace_schema_metadata({"drcate": '{"format_version": 99}'}), "format 99.*Upgrade"),
        (lambda table: table.slice(1), "does not hold the replicates"),
    ],
)
def test_a_newer_or_shorter_file_is_refused(tmp_path, change, message):
    (file,) = shutil.copytree(STORED, tmp_path / "copy").rglob("*.parquet")
    pq.write_table(change(pq.read_table(file)), file)
    with pytest.raises(DrcateError, match=message):
        read_estimates(tmp_path / "copy")


@pytest.mark.parametrize("basis", ["linear", "flexible"])
def test_a_saved_fit_of_format_1_gives_its_answers(basis, tmp_path):
    fit, answers = load(unpacked(basis, tmp_path, SAVED_1)), json.loads((SAVED_1 / "answers.json").read_text())
    found = [
        *fit.effect(people(3, seed=1)),
        *fit.ate_interval(target="treated"),
        *fit.group_effects("region")["stderr"],
    ]
    np.testing.assert_allclose(found, answers[basis], rtol=1e-5)
    assert "Average effect" in str(fit.summary())


@pytest.mark.parametrize("kind", ANSWERS)
def test_every_kind_of_fit_in_format_1_opens_whole_and_is_saved_again_whole(kind, tmp_path):
    fit, stored = load(unpacked(kind, tmp_path)), ANSWERS[kind]
    if fit.data_.event:  # that release let risks leave their range
        stored = stored | {name: np.clip(stored[name], -1, 1).tolist() for name in ("effects", "band")}
        stored["arms"] = np.clip(stored["arms"], 0, 1).tolist()
        stored["curves"] = [np.clip(curve, -1, 1).tolist() for curve in stored["curves"]]
    assert_same_answers(answers_of(fit), stored)
    fit.save(tmp_path / "again.drcate")
    assert_same_answers(answers_of(load(tmp_path / "again.drcate")), stored)


@pytest.mark.parametrize(("kind", "is_refitted"), [("split", True), ("command", True), ("own_model", False)])
def test_a_fit_of_format_1_still_has_its_models(kind, is_refitted, tmp_path):
    assert bool(load(unpacked(kind, tmp_path)).sensitivity().notes) != is_refitted


@pytest.mark.parametrize("kind", ["design", "flexible", "arms", "contrast", "dose", "policy"])
def test_what_release_0_3_saved_gives_its_answers(kind, tmp_path):
    saved = load(unpacked(kind, tmp_path, SAVED_2))
    assert_same_answers(answers_of_any(saved), json.loads((SAVED_2 / "answers.json").read_text())[kind])
    if kind == "policy":  # this is what every policy of format 1 means
        assert str(saved).startswith("Higher is better for the outcome.")


@pytest.mark.parametrize("kind", ["flexible", "arms", "dose", "censored", "missing", "instrument", "policy"])
def test_what_release_0_4_saved_gives_its_answers(kind, tmp_path):
    saved = load(unpacked(kind, tmp_path, SAVED_3))
    assert_same_answers(answers_of_any(saved), json.loads((SAVED_3 / "answers.json").read_text())[kind])
