"""The `evotell` command."""

import sys

import typer

from evotell.cli import serve, studies
from evotell_client import EvotellError

app = typer.Typer(
    help="An ask/tell optimizer service for expensive simulations.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(serve.commands)
app.add_typer(studies.commands)


def main() -> None:
    """Run the command, with one line for any mistake of the user's."""
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], standalone_mode=False))
    except typer.Abort:
        sys.exit(1)
    except typer.TyperException as error:
        typer.echo(f"error: {error.format_message()} (see --help)", err=True)
        sys.exit(error.exit_code)
    except (EvotellError, OSError) as error:
        sys.exit(f"error: {error}")
