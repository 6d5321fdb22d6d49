"""The served schema, as a JSON Schema validator reads it."""

import json
import re
import tomllib
from pathlib import Path

import httpx
import pytest
from jsonschema_rs import Draft202012Validator

ROOT = Path(__file__).parents[2]
PROTOCOL = (ROOT / "docs/protocol.md").read_text()
# Each example is recognised by the first of these keys that it has.
MESSAGES = {
    "parameters": "StudySpec",
    "outputs": "StudyChange",
    "count": "AskRequest",
    "ask": "TellRequest",
    "results": "TellReply",
    "trials": "AskReply",
    "points": "EnqueueRequest",
    "ids": "LeaseRequest",
    **dict.fromkeys(["numbers", "worker", "failed", "all"], "WithdrawRequest"),
}


@pytest.fixture
def schema(url):
    return httpx.get(f"{url}/openapi.json").json()


def faults(schema, name, document):
    root = {"$ref": f"#/components/schemas/{name}", "components": schema["components"]}
    return [error.message for error in Draft202012Validator(root).iter_errors(document)]


def nodes(node):
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from nodes(child)


def test_examples_of_the_protocol_validate(schema):
    texts = re.findall(r"(?s)```json\n(.*?)```", PROTOCOL) + re.findall(r"`({[^`…]+})`", PROTOCOL)
    examples = [example for example in map(json.loads, texts) if "detail" not in example]
    assert len(examples) > 10
    for example in examples:
        name = next(name for key, name in MESSAGES.items() if key in example)
        assert faults(schema, name, example) == []


def test_parameters_of_the_study_files_validate(schema):
    files = [tomllib.loads(path.read_text()) for path in ROOT.glob("examples/*/*.toml")]
    files = [
        file for file in files if "'file':" not in repr(file["parameters"])
    ]  # The client reads those.
    assert files
    for file in files:
        assert faults(schema, "StudyChange", {"parameters": file["parameters"]}) == []


def test_own_examples_and_real_replies_validate(schema, url, name):
    models = schema["components"]["schemas"]
    for title, model in models.items():
        for example in model.get("examples", []):
            assert faults(schema, title, example) == []
    study = httpx.post(
        f"{url}/v1/studies", json=models["StudySpec"]["examples"][0] | {"name": name}
    )
    assert faults(schema, "StudyInfo", study.json()) == []
    assert faults(schema, "AskReply", httpx.post(f"{url}/v1/studies/{name}/ask").json()) == []


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"low": 0, "high": 1}, "Float"),
        ({"low": 0, "high": 1, "type": "int"}, "Int"),
        ({"choices": [0, 1], "type": "choice"}, "Choice"),
    ],
)
def test_parameter_matches_one_kind(schema, fields, kind):
    kinds = ["Float", "Int", "Choice"]
    assert [k for k in kinds if not faults(schema, k, {"name": "x", **fields})] == [kind]


def test_bounds_are_standard_and_integers_have_64_bits(schema):
    assert not [node for node in nodes(schema) if node.keys() & {"gt", "ge", "lt", "le"}]
    assert {n.get("format") for n in nodes(schema) if n.get("type") == "integer"} == {"int64"}
    assert faults(schema, "Output", {"name": "a", "measured": 1, "sigma": 0})
