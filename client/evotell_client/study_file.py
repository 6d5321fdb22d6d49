"""Reads a study file: the create request, as TOML or JSON."""

import json
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from evotell_client import Client, InvalidRequestError, Study
from evotell_client.exchange import checked
from evotell_client.protocol import StudyChange, StudySpec
from evotell_client.protocol.fields import Params, Request, quote
from evotell_client.protocol.outputs import as_series
from evotell_client.protocol.studies import gather_earlier
from evotell_client.sheets.series import read_column
from evotell_client.sheets.text import decode

StudyFilePath = Annotated[Path, typer.Argument(help="The study, as TOML or JSON.")]

_KEYWORDS = ("algorithm", "direction", "type")  # Their values are ours, not the user's own text.


@dataclass(frozen=True)
class StudyFile:
    spec: StudySpec
    earlier: Params  # the value that each added parameter had in the trials before

    def create(self, client: Client) -> Study:
        return client.create_study(
            **{name: getattr(self.spec, name) for name in self.spec.model_fields_set}
        )


def read_study_file(path: Path) -> StudyFile:
    try:
        text, doubt = decode(path.read_bytes())
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        is_json = text.lstrip().startswith("{")
        fields = _tidy(
            json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
        )
        fields = gather_earlier(fields)
        for output in as_series(fields.get("outputs")):
            _read_measurements(output, path.parent)
        earlier = checked(StudyChange, {"earlier": fields.pop("earlier", {})}).earlier
        spec = checked(StudySpec, fields)
    except OSError as error:
        raise InvalidRequestError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError, InvalidRequestError) as error:
        raise InvalidRequestError(f"{path}: {error}") from None
    if doubt and not spec.model_dump_json().isascii():
        typer.echo(f"warning: {path} {doubt}", err=True)
    return StudyFile(spec, earlier)


class _Column(Request):
    file: Path
    column: str
    decimal: Literal[".", ","] | None = None


def _read_measurements(output: Any, folder: Path) -> None:
    """Put the numbers in place of a table that names a column of a file."""
    for key in ("measured", "sigma") if isinstance(output, dict) else ():
        if isinstance(output.get(key), dict):
            place = f"{key} of {quote(output.get('name'))}"
            try:
                source = checked(_Column, output[key])
                place += f", {source.file}"
                output[key] = read_column(
                    (folder / source.file).read_bytes(), source.column, source.decimal
                )
            except (OSError, ValueError, InvalidRequestError) as error:
                raise ValueError(f"{place}: {getattr(error, 'strerror', error)}") from None


def _tidy(table: Any) -> Any:
    """Forgive letter case and stray spaces in the words of the protocol."""
    if isinstance(table, list):
        return [_tidy(item) for item in table]
    if not isinstance(table, dict):
        return table
    fields = _unique([(key.strip().lower(), value) for key, value in table.items()])
    for key, value in fields.items():
        if key in ("parameters", "outputs", "options"):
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
