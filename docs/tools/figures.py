"""Draws the published studies' figures again from their summaries, after a change of style. It fits nothing."""

import json
import sys
from pathlib import Path

from drcate.study.config.schema import Config
from drcate.study.grid.study import Study
from drcate.study.reports.study_figures import draw_published

if __name__ == "__main__":
    for record in sorted(Path("docs", "results").glob("*/record.json")):
        if record.parent.name in (sys.argv[1:] or [record.parent.name]):
            draw_published(Study(Config(**json.loads(record.read_bytes())["config"])), record.parent)
