import pandas as pd
import pytest
from project import Project

from drcate.cli import main
from drcate.core.errors import DrcateError
from drcate.study.reports.publishing import export_study


def test_claims_are_judged_without_refitting_and_only_a_finished_study_is_published(tmp_path):
    def claim(rule):
        return {"says": "So it is.", "checks": {"scenarios": "one", "rules": rule}}

    project = Project(tmp_path, replicates=30, claims={"narrow": claim("mean_se[Means] < 0.5")})
    assert "Claims: 1 reproduced, 0 not reproduced, 0 inconclusive" in project.run()
    with pytest.raises(SystemExit, match="0"):
        main(["publish", str(project.results), str(tmp_path / "out")])
    published = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert published.keys() >= {"one.png", "ledger.md", "record.json"} and published["summary.csv"] == project.summary
    assert pd.read_csv(tmp_path / "out" / "spot_checks.csv")["replicate"].tolist() == [0, 1, 2]

    project.config["claims"]["wide"] = claim("mean_se[Means] > 0.5")
    assert "0 fitting jobs left" in project.summarise()
    with pytest.raises(DrcateError, match=r"not finished.*ledger\.md"):
        export_study(project.results, tmp_path / "out")
    assert published == {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert "Claims: 1 reproduced, 1 not reproduced" in project.run("results/s/ledger.md")
