"""The commands that run a server. It is imported late, so that the others start quickly."""

import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from evotell.cli import tables
from evotell.cli.study_file import StudyFile, read_study_file
from evotell_client import Client, EvotellError, NotFoundError, Study
from evotell_client import command_line as runner
from evotell_client.protocol import StudySpec
from evotell_client.worker.runner.session import run_simulator
from evotell_client.worker.runner.simulator import DEFAULT_WORKDIR, RunnerOptions

if TYPE_CHECKING:
    from evotell.api.server import Server

LINGER_SECONDS = 0.5  # for workers elsewhere to hear that the study is finished

commands = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The port; 0 takes a free one.")]
Location = Annotated[
    str,
    typer.Option(
        "--database", envvar="EVOTELL_DATABASE", help="A SQLite file, or a postgresql:// URL."
    ),
]


@commands.command()
def serve(host: Host = "127.0.0.1", port: Port = 8000, location: Location = "evotell.db") -> None:
    """Run the server."""
    _open_server(host, port, location).serve_forever()


@commands.command()
def run(
    file: StudyFile,
    command: runner.Words,
    host: Host = "127.0.0.1",
    port: Port = None,
    location: Location = "evotell.db",
    jobs: runner.Jobs = 1,
    timeout: runner.Timeout = None,
    retries: runner.Retries = 0,
    template: runner.TemplateDir = None,
    output: runner.Output = None,
    value: runner.Value = None,
    keep: runner.Kept = "failed",
    workdir: runner.Workdir = DEFAULT_WORKDIR,
    max_trials: runner.MaxTrials = None,
    max_time: runner.MaxTime = None,
) -> None:
    """Run a server and a simulator's workers in one. Run it again to resume."""
    options = RunnerOptions.among(locals())
    spec = read_study_file(file)
    server = _open_server(host, port, location)
    with server.in_background(), Client(server.url, retry_for=runner.RETRY_SECONDS) as client:
        study = _create_or_resume(client, spec)
        typer.echo(f"More workers can join: evotell work {spec.name} --url {server.url} -- COMMAND")
        run_simulator(study, options, Path(str(server.database)))
        info = study.info()
        time.sleep(LINGER_SECONDS)
    typer.echo()
    tables.print_study(info)
    if info.best is None and info.counts.failed:
        raise EvotellError("every trial has failed")


def _open_server(host: str, port: int | None, location: str) -> "Server":
    from evotell.api.server import Server
    from evotell.store.database import StoreError
    from evotell.store.migrate import open_database

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    try:
        database = open_database(location)
    except StoreError as error:
        raise EvotellError(str(error)) from None
    server = Server(database, host, port)
    typer.echo(f"Evotell is at {server.url} with its studies in {database}")
    return server


def _create_or_resume(client: Client, spec: StudySpec) -> Study:
    """The file may have a larger budget or another target than last time; nothing else."""
    fields = dict(spec)
    with suppress(NotFoundError):
        before = client.study(spec.name).info()
        fields |= {"budget": before.budget, "target": before.target}
    study = client.create_study(**fields)
    study.extend(max(spec.budget, fields["budget"]))
    study.set_target(spec.target)
    study.resume()
    return study
