"""`drcate study`, `drcate replicate` and `drcate publish`."""

import faulthandler
import importlib.util
import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from drcate.core.errors import DrcateError, suggestion
from drcate.core.paths import BUNDLED
from drcate.output.terminal import printable


def study(
    context: Context,
    config: Annotated[Path | None, Argument(help="The study's YAML file.")] = None,
    cores: Annotated[str, Option("--cores", "-c", help="A number, or 'all'.", metavar="N")] = "all",
    slurm: Annotated[bool, Option("--slurm", help="Submit the jobs to Slurm.")] = False,
    example: Annotated[bool, Option("--example", help="Print a commented config to start from.")] = False,
    schema: Annotated[bool, Option("--schema", help="Print the JSON Schema of a config, for an editor.")] = False,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Fit the failed replicates again.")] = False,
) -> None:
    """Run a simulation study in the current folder. Options after the config go to Snakemake."""
    if example or schema:
        print((BUNDLED / "config" / ("example.yaml" if example else "schema.json")).read_text(encoding="utf-8"), end="")
        return
    if config is None or str(config).startswith("-"):
        raise DrcateError("Name the study's config first. 'drcate study --example > my.yaml' makes one.")
    _require_study_extra()
    from drcate.study.config.reading import read_layers

    files, options = _config_files(config, context.args)
    for file in files:
        read_layers(Path(file))  # Snakemake reads it first, and its message for bad YAML does not say where
    where = ["--profile", str(BUNDLED / "profiles" / "slurm")] if slurm else ["--cores", cores]
    # Snakemake would otherwise prefer a folder called default, or another workflow's profile, in the current folder.
    where += ["--workflow-profile", str(BUNDLED / "profiles" / "default")]
    command = ["-P", "-m", "snakemake", "--configfile", *files, *where, "--snakefile", str(BUNDLED / "Snakefile")]
    options = _with_override(options, "retry_failed=true") if retry_failed else options
    os.execv(sys.executable, [sys.executable, *command, *options])


def _config_files(first: Path, arguments: list[str]) -> tuple[list[str], list[str]]:
    """Returns all the config files, and the other options. Snakemake heeds only its last --configfile."""
    files, options, is_file = [str(first)], [], False
    for argument in arguments:
        flag, _, value = argument.partition("=")
        if flag in ("--configfile", "--configfiles"):
            files += [value] if value else []
            is_file = not value
        elif is_file and not argument.startswith("-"):
            files.append(argument)
        else:
            options.append(argument)
            is_file = False
    return files, options


def _with_override(options: list[str], override: str) -> list[str]:
    """Returns the options with the override added to their last --config, which is the one that Snakemake heeds."""
    places = [k for k, option in enumerate(options) if option in ("--config", "-C")]
    if not places:
        end = options.index("--") if "--" in options else len(options)
        return [*options[:end], "--config", override, *options[end:]]
    return [*options[: places[-1] + 1], override, *options[places[-1] + 1 :]]


def replicate(
    source: Annotated[Path, Argument(help="The study's config, or its folder of results.")],
    scenario: Annotated[str, Option(help="The scenario's name.", metavar="NAME")],
    n: Annotated[int, Option("--n", help="The sample size.")],
    method: Annotated[str, Option(help="The method's name.", metavar="NAME")],
    replicate: Annotated[int, Option(min=0, help="The replicate's number, from 0.")],
) -> None:
    """Rerun one replicate of a study in the foreground, with its traceback. Nothing is stored."""
    _require_study_extra()
    from threadpoolctl import threadpool_limits

    from drcate.study.running.loading import load_study, resolved_configs
    from drcate.study.running.replicates import checked_fit

    if not (configs := resolved_configs(source) if source.is_dir() else [source]):
        raise DrcateError(f"{source} holds no study. Give a folder such as results/paper, or a config.")
    cell = load_study(configs[:1]).cell(scenario, n)
    methods = {method.name: method for method in cell.methods}
    if method not in methods:
        raise DrcateError(f"Scenario {scenario} has no method '{method}'. {suggestion(method, methods)}")
    trial, truth = cell.trial(replicate)
    faulthandler.enable(file=2)
    with threadpool_limits(1):  # as in a job
        estimate = checked_fit(methods[method], trial)
    scored = slice(trial.locations or None) if cell.scored_at[0] == "random" else slice(trial.locations, None)
    error, stderr = (estimate.effect - cell.truth_for(methods[method], trial, truth))[scored], estimate.stderr[scored]
    print(f"RMSE {(error**2).mean() ** 0.5:.4g}, mean SE {stderr.mean():.4g}, average effect {estimate.ate:.4g}")
    for sampler, diagnostics in estimate.diagnostics.items():
        print(f"{sampler}: {diagnostics}")


def publish(
    results: Annotated[Path, Argument(help="A finished study's folder, such as results/paper.")],
    destination: Annotated[Path, Argument(help="The folder to copy to.")],
    brief: Annotated[bool, Option("--brief", help="Copy only the tables, PNG figures, ledger and record.")] = False,
) -> None:
    """Copy all that a co-author needs of a study: its report, figures, tables, ledger, failures, config and code.

    A part of a study is kept beside the other parts, and they are joined once they cover it.
    """
    _require_study_extra()
    from drcate.study.running import publishing

    for line in publishing.publish(results, destination, brief):
        print(printable(line))


def _require_study_extra() -> None:
    if not importlib.util.find_spec("snakemake"):
        raise DrcateError("Studies need the 'study' extra. In drcate's folder, run: pip install '.[study]'")
