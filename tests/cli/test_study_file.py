import pytest

from evotell.cli.study_file import read_study_file
from evotell_client import InvalidRequestError

TOML = """name = "a"
budget = 5
direction = "maximize"
parameters = [{ name = "Höhe", low = 0, high = 1 }]
"""
JSON = """ {"Name ": "a", "BUDGET": 5, "direction": " Maximize",
"parameters": [{"name": "Höhe", "Low": 0, "high": 1}]}"""


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_file_as_people_save_it_is_the_same_study(tmp_path, capsys, text, encoding, line_end):
    (tmp_path / "clean").write_text(TOML)
    (tmp_path / "saved").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_study_file(tmp_path / "saved") == read_study_file(tmp_path / "clean")
    assert ("read as cp1252" in capsys.readouterr().err) == (encoding == "cp1252")


def test_field_given_twice_is_refused(tmp_path):
    (tmp_path / "a.json").write_text(JSON.replace("{", '{"budget": 6, ', 1))
    with pytest.raises(InvalidRequestError, match='"budget" is given twice'):
        read_study_file(tmp_path / "a.json")
