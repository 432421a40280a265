import re

from project import Project


def test_snakemakes_lint_asks_only_for_conda_environments(tmp_path):
    """The jobs run in the Python that started the workflow, so an environment for each rule would go unused."""
    output = Project(tmp_path).run("--lint", "text", succeeds=False)
    assert set(re.findall(r"^ +\* (.*):$", output, re.M)) == {"Specify a conda environment or container for each rule."}
