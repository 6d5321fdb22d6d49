"""The `evotell-work` command, and what the `evotell` command shares with it."""

import sys
from collections.abc import Callable, Mapping
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar

import typer

from evotell_client.client import Client
from evotell_client.errors import EvotellError
from evotell_client.exchange import DEFAULT_URL
from evotell_client.worker.progress import summary
from evotell_client.worker.runner.session import run_simulator
from evotell_client.worker.runner.simulator import DEFAULT_WORKDIR, Keep, RunnerOptions

RETRY_SECONDS = 30  # then a worker looks at its --max-time, and tries on

Name = Annotated[str, typer.Argument(help="The study's name.")]
Url = Annotated[str, typer.Option(envvar="EVOTELL_URL", help="The server's address.")]
Token = Annotated[str | None, typer.Option(envvar="EVOTELL_TOKEN", help="An access token.")]
T = TypeVar("T")


def _option(text: str, metavar: str | None = None, **settings: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, **settings)


_SECONDS = {"metavar": "SECONDS", "min": 0.001, "max": 1e9}

Words = Annotated[list[str], typer.Argument(help="The simulator's command line, after --.")]
Jobs = Annotated[int, _option("How many simulations run at once.", "N", min=1)]
Timeout = Annotated[float | None, _option("End a simulation after this long.", **_SECONDS)]
Retries = Annotated[int, _option("How often to run a failed simulation again.", "N", min=0)]
TemplateDir = Annotated[Path | None, _option("Files to fill in and copy for each trial.", "DIR")]
Output = Annotated[Path | None, _option("Read the result from this file, not stdout.", "FILE")]
Value = Annotated[str | None, _option("Take the last match, not the last line.", "REGEX")]
Kept = Annotated[Keep, _option("Which trials' directories to keep.")]
Workdir = Annotated[Path, _option("Where trials run, and results wait for the server.", "DIR")]
MaxTrials = Annotated[int | None, _option("Stop after this many trials.", "N", min=1)]
MaxTime = Annotated[float | None, _option("Start no trial likely to end later.", **_SECONDS)]


def work(
    name: Name,
    command: Words,
    url: Url = DEFAULT_URL,
    token: Token = None,
    jobs: Jobs = 1,
    timeout: Timeout = None,
    retries: Retries = 0,
    template: TemplateDir = None,
    output: Output = None,
    value: Value = None,
    keep: Kept = "failed",
    workdir: Workdir = DEFAULT_WORKDIR,
    max_trials: MaxTrials = None,
    max_time: MaxTime = None,
) -> None:
    """Run a simulator for the trials of a study on a server."""
    options = pick(RunnerOptions, locals())
    with Client(url, token=token, retry_for=RETRY_SECONDS) as client:
        study = client.study(name)
        run_simulator(study, options)
        info = study.info()
    typer.echo(f"{name}: {info.state}, {info.done}/{info.budget} trials, {summary(info)}")


def pick(options: Callable[..., T], arguments: Mapping[str, Any]) -> T:
    """Fill a class of options from the arguments of a command that has others too."""
    return options(**{name: arguments[name] for name in signature(options).parameters})


def new_app(purpose: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=purpose, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )


def run_app(app: typer.Typer) -> NoReturn:
    """Run a command, with one line for any mistake of the user's."""
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], standalone_mode=False))
    except typer.Abort:
        sys.exit(1)
    except typer.TyperException as error:
        typer.echo(f"error: {error.format_message()} (see --help)", err=True)
        sys.exit(error.exit_code)
    except (EvotellError, OSError) as error:
        sys.exit(f"error: {error}")


def main() -> None:
    app = new_app()
    app.command()(work)
    run_app(app)
