"""Reads a study file: the create request, as TOML or JSON."""

import json
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from evotell_client import InvalidRequestError
from evotell_client.exchange import checked
from evotell_client.protocol import StudySpec
from evotell_client.protocol.fields import quote
from evotell_client.sheets.text import decode

StudyFile = Annotated[Path, typer.Argument(help="The study, as TOML or JSON.")]

_KEYWORDS = ("algorithm", "direction", "type")  # Their values are ours, not the user's own text.


def read_study_file(path: Path) -> StudySpec:
    try:
        text, doubt = decode(path.read_bytes())
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        is_json = text.lstrip().startswith("{")
        fields = _tidy(
            json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
        )
        spec = checked(StudySpec, fields)
    except OSError as error:
        raise InvalidRequestError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError, InvalidRequestError) as error:
        raise InvalidRequestError(f"{path}: {error}") from None
    if doubt and not spec.model_dump_json().isascii():
        typer.echo(f"warning: {path} {doubt}", err=True)
    return spec


def _tidy(table: Any) -> Any:
    """Forgive letter case and stray spaces in the words of the protocol."""
    if isinstance(table, list):
        return [_tidy(item) for item in table]
    if not isinstance(table, dict):
        return table
    fields = _unique([(key.strip().lower(), value) for key, value in table.items()])
    for key, value in fields.items():
        if key in ("parameters", "options"):
            fields[key] = _tidy(value)
        elif key in _KEYWORDS and isinstance(value, str):
            fields[key] = value.strip().lower()
    return fields


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"{quote(key)} is given twice")
        fields[key] = value
    return fields
