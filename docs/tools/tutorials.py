"""Runs the tutorials, and writes what they print and draw back into their pages.

A `python` or `sh` block is run, and a `text` block that follows it holds its output. A `yaml` block whose first line is
a comment with a file's name is saved under that name. An image in images/ is the file of that name that the code drew.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1]
TUTORIALS = ("analysis-tutorial.md", "study-tutorial.md", "arms.md", "doses.md", "survival.md", "instruments.md")
BLOCK = re.compile(r"```(python|sh|yaml)\n(.*?)```\n(\n```text\n.*?```\n)?|\]\(images/(.*?)\)", re.DOTALL)
CLOSING_WORDS = re.compile(r"^ *Scenario +n .*?report\.html\.", re.MULTILINE | re.DOTALL)


def run_page(text: str, names: dict[str, Any], images: Path) -> str:
    """Run it in the current folder, with `names` as Python's globals, and give it with today's output.

    Its images are copied to `images`, as they were at that point of the page.
    """

    def run_block(block: re.Match[str]) -> str:
        language, code, old_output, image = block.groups()
        if image:
            shutil.copyfile(next(Path().rglob(image)), images / image)
            return block[0]
        output = {"python": _python, "sh": _shell, "yaml": _save}[language](code, names)
        lines = "".join(f"{line.rstrip()}\n" for line in output.strip("\n").splitlines())
        return f"```{language}\n{code}```\n" + (f"\n```text\n{lines}```\n" if old_output else "")

    return BLOCK.sub(run_block, text)


def _python(code: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(code, names)
    return output.getvalue()


def _shell(code: str, names: dict[str, Any]) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, env=os.environ | {"PATH": path})
    if done.returncode:
        raise RuntimeError(f"{code} failed:\n{done.stderr}")
    # A study's closing words lie between its progress lines and Snakemake's own, which differ from run to run.
    closing_words = CLOSING_WORDS.search(done.stderr)
    return done.stdout or (closing_words[0] if closing_words else "")


def _save(code: str, names: dict[str, Any]) -> str:
    Path(code.split()[1]).write_text(code, encoding="utf-8")
    return ""


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    for page in (DOCS / name for name in sys.argv[1:] or TUTORIALS):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(run_page(page.read_text(encoding="utf-8"), {}, DOCS / "images"), encoding="utf-8")
