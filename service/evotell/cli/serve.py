"""`evotell serve`. The service is imported late, so that the other commands start quickly."""

import logging
from typing import Annotated

import typer

from evotell_client import EvotellError

commands = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes any free one.")]
Location = Annotated[
    str,
    typer.Option(
        "--database", envvar="EVOTELL_DATABASE", help="A SQLite file, or a postgresql:// URL."
    ),
]


@commands.command()
def serve(host: Host = "127.0.0.1", port: Port = 8000, location: Location = "evotell.db") -> None:
    """Run the server."""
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
    server.serve_forever()
