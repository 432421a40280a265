"""Results in a released format must open in every later release. Never regenerate format_1."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from drcate import DrcateError, read_estimates

STORED = Path(__file__).parent / "format_1"


@pytest.mark.parametrize(("locations", "points"), [("random", 5), ("observed", 50)])
def test_format_1_opens_whole(locations, points):
    rows = read_estimates(STORED, locations=locations)
    summary = pd.read_csv(STORED / "summary.csv").set_index("locations").loc[locations]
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
