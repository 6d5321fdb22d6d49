"""Reads a study file: the create request, as TOML or JSON."""

import json
import tomllib
from pathlib import Path

from evotell_client import InvalidRequestError
from evotell_client.exchange import checked
from evotell_client.protocol import StudySpec


def read_study_file(path: Path) -> StudySpec:
    try:
        text = path.read_text(encoding="utf-8-sig")
        fields = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        return checked(StudySpec, fields)
    except OSError as error:
        raise InvalidRequestError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, InvalidRequestError) as error:
        raise InvalidRequestError(f"{path}: {error}") from None
