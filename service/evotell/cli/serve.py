"""The commands that run a server. It is imported late, so that the others start quickly."""

import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import httpx
import typer

from evotell.cli import logs, tables
from evotell.cli.database import DEFAULT_DATABASE, Location, opened
from evotell.cli.study_file import StudyFile, read_study_file
from evotell_client import Client, EvotellError, NotFoundError, Study
from evotell_client import command_line as runner
from evotell_client.client import LIMITS
from evotell_client.protocol import StudySpec
from evotell_client.worker.runner.session import run_simulator
from evotell_client.worker.runner.simulator import DEFAULT_WORKDIR, RunnerOptions

if TYPE_CHECKING:
    from evotell.api.server import Server
    from evotell.store.database import Database

LINGER_SECONDS = 0.5  # for workers elsewhere to hear that the study is finished

commands = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The port; 0 takes a free one.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="Listen beyond loopback with no token.")]
TlsCert = Annotated[Path | None, typer.Option(help="Serve HTTPS with this PEM certificate chain.")]
TlsKey = Annotated[Path | None, typer.Option(help="The certificate's private key.")]
Prefix = Annotated[str, typer.Option(help="The path under which a proxy shows the server.")]
LogLevel = Annotated[logs.Level, typer.Option(help="With debug, every request is logged.")]


@commands.command()
def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    location: Location = DEFAULT_DATABASE,
    insecure: Insecure = False,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    path_prefix: Prefix = "",
    log_level: LogLevel = "info",
) -> None:
    """Run the server."""
    arguments = dict(locals())
    logs.log_as_json(log_level)
    with opened(location) as database:
        _listen(database, arguments).serve_forever()


@commands.command()
def run(
    file: StudyFile,
    command: runner.Words,
    host: Host = "127.0.0.1",
    port: Port = None,
    location: Location = DEFAULT_DATABASE,
    insecure: Insecure = False,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    path_prefix: Prefix = "",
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
    arguments = dict(locals())
    spec = read_study_file(file)
    with opened(location) as database:
        server = _listen(database, arguments)
        # The other end is this very process, whatever name its certificate is for.
        transport = httpx.HTTPTransport(verify=False, limits=LIMITS)
        client = Client(
            server.local_url,
            token=server.own_token,
            retry_for=runner.RETRY_SECONDS,
            transport=transport,
        )
        with server.in_background(), client:
            study = _create_or_resume(client, spec)
            typer.echo(f"Watch it at {server.url}/studies/{spec.name}")
            typer.echo(f"To add workers: evotell work {spec.name} --url {server.url} -- COMMAND")
            run_simulator(study, runner.pick(RunnerOptions, arguments), Path(str(database)))
            if study.info().state == "finished":
                _await_other_workers(server, spec.name)
            info = study.info()
    typer.echo()
    tables.print_study(info)
    if info.best is None and info.counts.failed:
        raise EvotellError("every trial has failed")


def _listen(database: "Database", arguments: dict[str, Any]) -> "Server":
    from evotell.api.server import Server, ServerOptions

    server = Server(database, runner.pick(ServerOptions, arguments))
    typer.echo(f"Evotell is at {server.url} with its studies in {database}")
    return server


def _await_other_workers(server: "Server", name: str) -> None:
    """A study that has met its target may still have trials out, whose results must not be lost."""
    if count := server.studies.live_leases(name):
        typer.echo(f"Waiting for the trials that other workers hold ({count}); Ctrl-C ends this.")
    while server.studies.live_leases(name):
        time.sleep(LINGER_SECONDS)
    time.sleep(LINGER_SECONDS)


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
