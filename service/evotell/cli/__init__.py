"""The `evotell` command."""

import atexit
import gc

from evotell.cli import database, exploring, serve, steering, studies, trying
from evotell_client.command_line import Version, new_app, run_app, work

app = new_app("An ask/tell optimizer service for expensive simulations.")
app.add_typer(trying.commands)
app.add_typer(serve.commands)
app.command()(work)
app.add_typer(studies.commands)
app.add_typer(exploring.commands)
app.add_typer(steering.commands)
app.add_typer(database.commands)


@app.callback()
def options(version: Version = False) -> None:
    """The flags that come before a command."""


def main() -> None:
    # The imports make many objects and no garbage. Collecting would add a third to a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    run_app(app)
