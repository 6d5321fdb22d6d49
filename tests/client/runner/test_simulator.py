import json
import sys
from pathlib import Path

import psutil
import pytest

from evotell_client import Choice, Float, Trial
from evotell_client.errors import SetupError
from evotell_client.runner.options import RunnerOptions
from evotell_client.runner.simulator import Simulator

PARAMS = {"x": 0.3, "c": "a b; rm x"}


@pytest.fixture
def simulate(client, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deck").mkdir()
    parameters = [Float("x", 0, 0.3, step=0.1), Choice("c", [PARAMS["c"], "=1+1"])]
    info = client.create_study(name, parameters, budget=1).info()

    def simulate(*command, **options):
        simulator = Simulator(
            info, RunnerOptions(command=command, template=Path("deck"), **options)
        )
        return simulator.evaluate(Trial(id=9, number=3, params=PARAMS, lease_expires_at=None))

    return simulate


def script(path, text):
    Path(path).write_text(f"#!/bin/sh\n{text}\n")
    Path(path).chmod(0o755)


def test_parameters_arrive_as_plain_arguments_and_as_a_file(simulate):
    Path(PARAMS["c"]).touch()
    code = "import json, sys; print(json.dumps({'value': 1, 'argv': sys.argv[1:]}))"
    result, directory = simulate(
        sys.executable, "-c", code, "{{c}}", "--x={{x}}", "$HOME", keep="all"
    )
    assert result.metrics == {"argv": ["a b; rm x", "--x=0.3", "$HOME"]}
    assert json.loads((directory / "params.json").read_text()) == PARAMS


@pytest.mark.parametrize(
    ("command", "value"),
    [
        ("./here.sh", 1),
        ("sh here.sh", 1),
        ("./filled.sh", 0.3),
        ("sh filled.sh", 0.3),
        ("deck/filled.sh", 0.3),
        ("grep --file=here.txt here.txt", 2),
    ],
)
def test_relative_path_works_as_typed(simulate, command, value):
    script("here.sh", "echo 1")
    script("deck/filled.sh", "echo {{x}}")
    Path("here.txt").write_text("2\n")
    assert simulate(*command.split())[0].value == value


def test_templates_own_params_file_stands_only_if_it_has_placeholders(simulate, caplog):
    Path("deck/params.json").write_text('{"value": {{x}}}')
    assert simulate("cat", "params.json")[0].value == 0.3
    Path("deck/params.json").write_text('{"x": 0.1}')
    assert simulate("cat", "params.json", value=r'"x": (.*),')[0].value == 0.3
    assert "has no placeholders" in caplog.text


def test_failure_has_the_end_of_stderr_and_keeps_its_directory(simulate):
    result, directory = simulate("sh", "-c", "echo 1; seq 5000 >&2; exit 3")
    assert result.error.startswith("exit status 3\n")
    assert result.error.endswith("4999\n5000")
    assert directory.name == "trial-3"
    assert simulate("echo", "1")[1] is simulate("false", keep="none")[1] is None
    assert [path.name for path in directory.parent.iterdir()] == ["trial-3"]


def test_retry_gets_a_fresh_directory(simulate, tmp_path):
    tries = tmp_path / "tries"
    flaky = f"mkdir used && echo >> {tries} && test $(wc -l < {tries}) = 3 && echo 5"
    assert simulate("sh", "-c", flaky, retries=1)[0].error == "exit status 1"
    tries.unlink()
    assert simulate("sh", "-c", flaky, retries=5)[0].value == 5


def test_timeout_ends_even_a_stubborn_child(simulate, tmp_path):
    stubborn = f"echo meshing >&2; (trap '' TERM; sleep 600) & echo $! > {tmp_path}/child; wait"
    assert simulate("sh", "-c", stubborn, timeout=0.5)[0].error == "timed out after 0.5 s\nmeshing"
    child = int((tmp_path / "child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).wait(5) is None


def test_old_result_is_never_read_as_this_runs(simulate):
    for old in ("deck/out.txt", "out.txt"):
        Path(old).write_text("1\n")
    assert "cannot read out.txt" in simulate("true", output=Path("out.txt"))[0].error
    result, _ = simulate("sh", "-c", 'echo 2 > "$0"', "out.txt", output=Path("out.txt"))
    assert (result.value, Path("out.txt").read_text()) == (2, "1\n")


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        (["no-such-solver"], {}, "does not exist"),
        (["sh", "typo.sh"], {}, 'script "typo.sh" does not exist'),
        (["./plain.txt"], {}, "not executable"),
        (["crlf.sh"], {}, "try ./crlf.sh"),
        (["./crlf.sh"], {}, "check its #! line"),
        (["echo", "{{typo}}"], {}, "names none of the parameters"),
        (["true"], {"value": "("}, "not a regular expression"),
        (["true"], {"output": Path("../out")}, "within the trial's directory"),
    ],
)
def test_mistake_in_the_setup_stops_the_worker(simulate, command, options, message):
    Path("plain.txt").touch()
    Path("crlf.sh").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    Path("crlf.sh").chmod(0o755)
    with pytest.raises(SetupError, match=message):
        simulate(*command, **options)
