"""Printing. Users' text is never read as markup or as a control code."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Column, Table

from evotell_client.protocol.fields import printable


def print_table(headers: list[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(
        *(Column(printable(h), overflow="fold") for h in headers), box=None, pad_edge=False
    )
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    console().print(table)


def console() -> Console:
    plain = Console(markup=False, highlight=False, emoji=False)
    if not plain.is_terminal:
        plain.width = 10_000  # A pipe gets whole lines.
    return plain
