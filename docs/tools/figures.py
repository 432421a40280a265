"""Draws the published studies' figures again from their summaries, after a change of style. It fits nothing."""

import json
import sys
import tempfile
from pathlib import Path

from drcate.study.config.schema import Config
from drcate.study.grid.study import Study
from drcate.study.reports.study_figures import draw_from_summary
from drcate.study.running.publishing import published_in, replace_publication
from drcate.study.storage.reading_back import read_study_table

if __name__ == "__main__":
    for record in sorted(Path("docs", "results").glob("*/record.json")):
        if (folder := record.parent).name in (sys.argv[1:] or [folder.name]):
            study = Study(Config(**json.loads(record.read_bytes())["config"]))
            with tempfile.TemporaryDirectory() as drawn:
                draw_from_summary(study, read_study_table(folder, "summary"), Path(drawn), ["png"])
                kept = {name: folder / name for name in published_in(folder)}
                replace_publication(folder, kept | {file.name: file for file in Path(drawn).iterdir()})
