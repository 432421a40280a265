"""The `drcate` command. Each subcommand imports what it needs when it runs, so that --help is quick."""

import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from drcate import __version__
from drcate.cli.compiling import compile_samplers
from drcate.cli.fit import fit
from drcate.cli.predict import predict
from drcate.cli.study import publish, replicate, study
from drcate.core.errors import DrcateError
from drcate.output.terminal import printable

app = typer.Typer(
    help="Doubly robust inference for heterogeneous treatment effects.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
EXAMPLES: dict[Callable[..., None], str] = {
    fit: "drcate fit data.csv --outcome y --treatment t --covariates age,region --out my_results",
    predict: "drcate predict my_results new.csv --out effects.csv",
    study: "drcate study my.yaml --cores 2",
    replicate: "drcate replicate results/mine --scenario skewed --n 200 --method DR-Linear --replicate 0",
    publish: "drcate publish results/mine published",
    compile_samplers: "drcate compile",
}
PASSED_ON = {"allow_extra_args": True, "ignore_unknown_options": True}
for command, example in EXAMPLES.items():
    settings = PASSED_ON if command is study else None
    _, name, *arguments = example.split()
    app.command(name, no_args_is_help=bool(arguments), epilog=f"Example: {example}", context_settings=settings)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"drcate {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    log, handler = logging.getLogger("drcate"), logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        app(arguments, prog_name="drcate", obj=sys.argv[1:] if arguments is None else arguments)  # for the report
    except DrcateError as error:
        print(printable(f"Error: {error}"), file=sys.stderr)
        raise SystemExit(1) from None
    finally:
        log.removeHandler(handler)
