"""The README's snippets, run as they stand but for the port."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

README = (Path(__file__).parents[2] / "README.md").read_text()


def last_line_of(language, interpreter, url):
    (snippet,) = re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)
    command = [interpreter, "-c", snippet.replace("http://127.0.0.1:8000", url)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return ast.literal_eval(output[output.rindex("{") :])


def test_python_snippet(url):
    assert last_line_of("python", sys.executable, url) == pytest.approx({"x": 1, "y": -2}, abs=0.5)


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="needs curl and jq")
def test_curl_snippet(url):
    assert last_line_of("sh", "sh", url) == pytest.approx({"x": 1}, abs=1)
