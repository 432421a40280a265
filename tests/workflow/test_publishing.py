import json
import shutil

import pandas as pd
import pytest
from project import SCENARIO, Project

from drcate import read_estimates
from drcate.cli import main
from drcate.core.errors import DrcateError
from drcate.core.paths import BUNDLED
from drcate.study.running import publishing
from drcate.study.running.loading import load_study
from drcate.study.running.publishing import replace_publication


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_co_author_gets_a_finished_study_whole_and_without_this_machines_paths(tmp_path):
    def claim(rule):
        return {"says": "So it is.", "checks": {"scenarios": "one", "rules": rule}}

    code, out = tmp_path / "private code" / "lib", tmp_path / "out"
    code.mkdir(parents=True)
    (code / "helper.py").write_text("WIDTH = 0.3")
    (code / "fragile.py").write_text(
        "import helper\ndef fit(sample, at, rng, note):\n    open(__file__ + ('s' if rng.random() < 0.1 else ''))\n"
        "    return at.v[:, 0], helper.WIDTH + 0 * at.v[:, 0]"
    )
    methods = {"Means": {"function": "mine.py:means"}}
    methods["Fragile"] = {"function": f"{code}/fragile.py:fit", "options": {"note": str(code / "helper.py")}}
    config = {"replicates": 30, "methods": methods, "scenarios": {"one": SCENARIO | {"methods": list(methods)}}}
    config |= {"claims": {"narrow": claim("mean_se[Means] < 0.5")}, "tables": {"t": {"scenarios": "one"}}}
    project = Project(tmp_path / "run", settings={"bart": {"cuts": "quantile"}}, **config)
    assert "Claims: 1 reproduced, 0 not reproduced, 0 inconclusive" in project.run(cores=2)
    with pytest.raises(SystemExit, match="0"):
        main(["publish", str(project.results), str(out)])
    published = contents(out)
    wanted = {"one.png", "one.pdf", "ledger.md", "record.json", "report.html", "tables/t.tex", "failures.csv"}
    assert published.keys() >= wanted and published["summary.csv"] == project.summary
    assert b"FileNotFoundError" in published["failures.csv"]
    assert [name for name, text in published.items() if tmp_path.name.encode() in text or b"private" in text] == []
    assert pd.read_csv(out / "spot_checks.csv").query("method == 'Means'")["replicate"].tolist() == [0, 1, 2]
    theirs, ours = (load_study([config]) for config in (out / "source" / "config.yaml", project.folder / "my.yaml"))
    assert (
        theirs.cells[0].keys["Means"] == ours.cells[0].keys["Means"] and theirs.config.settings == ours.config.settings
    )
    assert theirs.config.claims == ours.config.claims and any(name.endswith("/helper.py") for name in published)

    publishing.publish(project.results, out, brief=True)
    assert (
        not [name for name in contents(out) if name.endswith((".pdf", ".html", ".py"))]
        and not (out / "source").exists()
    )

    published = contents(out)
    project.config["claims"]["wide"] = claim("mean_se[Means] > 0.5")
    output = project.run("results/s/ledger.md")
    assert "0 fitting jobs left" in output and "Claims: 1 reproduced, 1 not reproduced" in output
    with pytest.raises(DrcateError, match=r"not finished.*summary\.csv"):
        publishing.publish(project.results, out)
    assert contents(out) == published


def test_publishing_replaces_all_that_was_published_and_nothing_else(tmp_path):
    out, new = shutil.copytree(BUNDLED / "docs" / "results" / "unseen", tmp_path / "out"), tmp_path / "summary.csv"
    new.write_text("new")
    for name in ("notes.md", "report.html"):
        (out / name).write_text("mine")
    before = contents(out)
    with pytest.raises(DrcateError, match=r"has report\.html, which drcate did not write"):
        replace_publication(out, {"summary.csv": new, "report.html": new})
    assert contents(out) == before
    replace_publication(out, {"summary.csv": new})
    assert {path.name for path in out.iterdir()} == {"summary.csv", "published.json", "notes.md", "report.html"}
    (out / "summary.csv").write_text("edited")
    with pytest.raises(DrcateError, match=r"has summary\.csv"):
        replace_publication(out, {"cost.csv": new})


def test_parts_are_joined_only_if_their_keys_agree_and_then_give_what_one_run_gives(tmp_path, monkeypatch, capsys):
    def project(name):
        claim = {"says": "So it is.", "checks": {"scenarios": ["one", "two"], "rules": "mean_se[Means] < 0.5"}}
        tables = {"t": {"scenarios": ["one", "two"]}}
        means = {"function": "mine.py:means"}
        methods = {"Means": means, "Fragile": means | {"options": {"fail_below": 0.25}}}
        scenarios = {"two": SCENARIO | {"methods": list(methods), "sample_sizes": [50, 70]}, "one": SCENARIO}
        return Project(tmp_path / name, methods=methods, scenarios=scenarios, claims={"c": claim}, tables=tables)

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
    assert set(read_estimates(there.results)["n"]) == {70} and not (there.results / "summary.csv").exists()
    said = publish(here, "one,two:50")
    assert "other code made them: two@70" in said and "Still to come: two:70" in said
    assert not (joined / "summary.csv").exists()

    del there.config["seed"]
    assert "Joined 2 parts" in publish(there, "two:70")
    publish(here)
    files = contents(whole).keys()
    assert files >= {"one.pdf", "ledger.md", "report.html", "tables/t.tex", "source/mine.py"}
    assert {name for name in contents(joined) if not name.startswith("parts/")} == files
    for name in files - {"cost.csv", "record.json", "report.html", "published.json"}:  # those hold times
        assert (joined / name).read_bytes() == (whole / name).read_bytes(), name
    record, expected = (json.loads((folder / "record.json").read_bytes()) for folder in (joined, whole))
    assert record["config"] == expected["config"]
    assert [list(part["keys"]) for part in record["parts"]] == [["two:50", "one:50"], ["two:70"]]

    monkeypatch.chdir(there.folder)
    shutil.copytree(joined / "parts" / "two@70", joined / "parts" / "copy")
    with pytest.raises(DrcateError, match="share cells"):
        publishing.publish(there.results, joined)

    shutil.rmtree(joined / "parts" / "copy")
    there.config["claims"]["c"]["checks"]["rules"] = "rmse[Means] < 9"
    there.run("--config", "only=two:70")
    with pytest.raises(DrcateError, match="compare other results in two:50, one:50"):
        publishing.publish(there.results, joined)
