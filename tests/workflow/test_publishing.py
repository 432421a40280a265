import json
import shutil

import pandas as pd
import pytest
from project import SCENARIO, Project

from drcate.cli import main
from drcate.core.errors import DrcateError
from drcate.study.reports.publishing import export_study
from drcate.study.running import parts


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


@pytest.mark.thorough
def test_parts_are_joined_only_if_their_keys_agree_and_then_give_what_one_run_gives(tmp_path, monkeypatch, capsys):
    def project(name):
        claim = {"says": "So it is.", "checks": {"scenarios": ["one", "two"], "rules": "mean_se[Means] < 0.5"}}
        means = {"function": "mine.py:means"}
        methods = {"Means": means, "Fragile": means | {"options": {"fail_below": 0.25}}}
        scenarios = {"two": SCENARIO | {"methods": list(methods), "sample_sizes": [50, 70]}, "one": SCENARIO}
        return Project(tmp_path / name, methods=methods, scenarios=scenarios, claims={"c": claim})

    def publish(own, only=None):
        own.run(*["--config", f"only={only}"] if only else [], cores=2)
        monkeypatch.chdir(own.folder)
        with pytest.raises(SystemExit, match="0"):
            main(["publish", "results/s", str(joined if only else whole)])
        return capsys.readouterr().out

    joined, whole = tmp_path / "joined", tmp_path / "whole"
    here, there = project("here"), project("there")
    there.config["seed"] = 2
    assert "Still to come: two:50, one:50" in publish(there, "two:70")
    assert set(there.table("summary")["n"]) == {70}
    said = publish(here, "one,two:50")
    assert "other code made them: two@70" in said and "Still to come: two:70" in said
    assert not (joined / "summary.csv").exists()

    del there.config["seed"]
    assert "Joined 2 parts" in publish(there, "two:70")
    publish(here)
    files = {path.name for path in whole.iterdir()}
    assert files >= {"one.png", "ledger.md"} and {path.name for path in joined.iterdir()} == {*files, "parts"}
    for name in files - {"cost.csv", "record.json"}:  # those hold times
        assert (joined / name).read_bytes() == (whole / name).read_bytes(), name
    record, expected = (json.loads((folder / "record.json").read_bytes()) for folder in (joined, whole))
    assert record["config"] == expected["config"]
    assert [list(part["keys"]) for part in record["parts"]] == [["two:50", "one:50"], ["two:70"]]

    monkeypatch.chdir(there.folder)
    shutil.copytree(joined / "parts" / "two@70", joined / "parts" / "copy")
    with pytest.raises(DrcateError, match="share cells"):
        list(parts.publish(there.results, joined))
