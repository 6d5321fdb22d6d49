"""The commands that create, read and delete studies."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Literal

import typer

from evotell.cli import tables
from evotell.cli.connection import connect
from evotell_client.command_line import Name, Token, Url
from evotell_client.exchange import DEFAULT_URL
from evotell_client.flags import assignments, flag
from evotell_client.protocol import StudyList, TrialPage
from evotell_client.protocol.trials import TrialFilter
from evotell_client.study_file import StudyFilePath, read_study_file

commands = typer.Typer()

AsJson = Annotated[bool, typer.Option("--json", help="Print the server's JSON.")]


@commands.command()
def create(
    file: StudyFilePath,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Create the study that a file describes."""
    described = read_study_file(file)
    with connect(url, token) as client:
        tables.print_status(described.create(client).info())


@commands.command("list")
def list_studies(url: Url = DEFAULT_URL, token: Token = None, as_json: AsJson = False) -> None:
    """List the studies."""
    with connect(url, token) as client:
        studies = client.studies()
    if as_json:
        typer.echo(StudyList(studies=studies).model_dump_json(indent=2))
    else:
        tables.print_studies(studies)


@commands.command()
def show(name: Name, url: Url = DEFAULT_URL, token: Token = None, as_json: AsJson = False) -> None:
    """Show a study and its best parameters."""
    with connect(url, token) as client:
        if as_json:
            typer.echo(client.study(name).info().model_dump_json(indent=2))
        else:
            tables.print_study(client.study(name))


@commands.command()
def trials(
    name: Name,
    state: Annotated[TrialFilter | None, flag("Only the trials in this state.")] = None,
    worker: Annotated[str | None, flag("Only the trials of this worker.", "NAME")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    as_json: AsJson = False,
) -> None:
    """List a study's trials."""
    with connect(url, token) as client:
        study = client.study(name)
        records, info = study.trials(state=state, worker=worker), study.info()
    if as_json:
        typer.echo(TrialPage(trials=records, next=None).model_dump_json(indent=2))
    else:
        tables.print_trials(info, records)


@commands.command()
def export(
    name: Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: stdout.")] = None,
) -> None:
    """Write all trials as CSV."""
    with connect(url, token) as client, tempfile.TemporaryDirectory() as folder:
        client.study(name).export_csv(whole := Path(folder, "trials.csv"))
        with whole.open("rb") as source, output.open("wb") if output else sys.stdout.buffer as sink:
            shutil.copyfileobj(source, sink)


@commands.command("import")
def import_results(
    name: Name,
    file: Annotated[Path, typer.Argument(help="A CSV file with the parameters and `value`.")],
    url: Url = DEFAULT_URL,
    token: Token = None,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="The decimal mark, if it is in doubt.")
    ] = None,
    column: Annotated[
        list[str] | None, flag("The file's title for a column.", "OURS=THEIRS")
    ] = None,
) -> None:
    """Add earlier results. They cost no budget, and guide the search."""
    columns = assignments(column or [], "--column OURS=THEIRS")
    with connect(url, token) as client:
        reply = client.study(name).import_csv(file, decimal=decimal, columns=columns)
    typer.echo(
        f"{name}: {reply.added} added, {reply.duplicates} there already, "
        f"{reply.skipped} without a result"
    )


@commands.command()
def delete(
    name: Name,
    url: Url = DEFAULT_URL,
    token: Token = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
) -> None:
    """Delete a study with all its trials. On a terminal, it asks first."""
    with connect(url, token) as client:
        study = client.study(name)
        if not yes and sys.stdin.isatty():
            typer.confirm(f"Delete {name} with its {study.info().done} results?", abort=True)
        study.delete()
    typer.echo(f"{name}: deleted")
