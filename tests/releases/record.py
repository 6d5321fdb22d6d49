"""Records what a release promises: `python -m tests.releases.record [VERSION]`.

It rewrites the list of the public interface. Given a version, it also writes the client, and a
database of each kind with every algorithm in mid-generation. All later releases must
work with them.
"""

import inspect
import lzma
import re
import subprocess
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

import httpx
import typer

import evotell as package
import evotell_client
from evotell.cli import app
from evotell.searches import ALGORITHMS
from evotell.store import tokens
from evotell.store.backup import back_up
from evotell.store.migrate import open_database
from evotell_client import protocol
from tests.postgres import Postgres, program
from tests.servers import Server
from tests.wire import Api

HERE = Path(__file__).parent
CONTINUOUS = [{"name": name, "low": -5, "high": 5} for name in "abcd"]
MIXED = [*CONTINUOUS[:2], {"name": "c", "type": "int", "low": 0, "high": 9}]
MIXED += [{"name": "d", "type": "choice", "choices": [2, 0, 1]}]
LEAST, LIMIT = {"name": "value", "direction": "minimize"}, {"name": "g", "max": 0}
OUTPUTS = {
    "fit": [{"name": "value", "measured": 0.5}, LIMIT, {"name": "series"}],
    "front": [LEAST, LIMIT | {"direction": "maximize"}],
    "steered": [LEAST, LIMIT],
    "unlimited": [LEAST, {"name": "g"}],
}
STUDIES = {algorithm: {"algorithm": algorithm} for algorithm in ALGORITHMS} | {
    "adaptive": {"options": {"group_crossover": "adaptive"}},
    "mixed": {"algorithm": "auto", "parameters": MIXED},
    "discrete": {"algorithm": "auto", "parameters": [p | {"step": 1} for p in CONTINUOUS]},
    "noisy": {"algorithm": "auto", "noisy": True},
    **{n: {"algorithm": "auto", "outputs": o, "constraints": []} for n, o in OUTPUTS.items()},
}
TOLD, FORESEEN = 60, 40


def objective(p):
    value = (p["a"] - p["b"]) ** 4 + (p["b"] - 1) ** 2 + abs(p["c"] * p["d"] - 2)
    if p["a"] > 4.5:
        return {"error": "diverged"}
    return {"value": value, "constraints": {"g": p["b"] - 4}, "metrics": {"series": [1] * 33}}


def advance(study, count):
    """One worker, which leaves its last trial out."""
    (trial,) = study.ask(worker="w")
    for _ in range(count):
        body = {
            "results": [{"id": trial["id"], **objective(trial["params"])}],
            "ask": {"worker": "w"},
        }
        (trial,) = study.post("tell", body)["trials"]


def fill(location, **popen):
    """Each study has a twin that went on further, and shows what must come next."""
    with Server(location, **popen) as server:
        for name, fields in STUDIES.items():
            spec = {"parameters": CONTINUOUS, "budget": 150, "constraints": ["g"]} | fields
            for suffix, count in [("", TOLD), (".twin", TOLD + FORESEEN)]:
                study = Api(server.url).create(name=name + suffix, **spec)
                if name == "steered":
                    study.change(parameters=[p | {"low": -6} for p in CONTINUOUS])
                    study.post("enqueue", {"points": [dict.fromkeys("abcd", 1)]})
                advance(study, count)
    return f"INSERT INTO tokens VALUES ('t', 'admin', '{tokens.digest('known')}', 0, NULL)"


def write_sqlite(target):
    with tempfile.TemporaryDirectory() as folder:
        add_token = fill(location := f"{folder}/a.db")
        with closing(open_database(location)) as database:
            with database.write() as db:
                db.exec_driver_sql(add_token)
            back_up(database, target)


def write_postgresql(target, **popen):
    """As plain statements, which need no psql to be restored."""
    with Postgres() as postgres:
        add_token = fill(location := postgres.new_database(), **popen)
        dump = [program("pg_dump"), "--no-owner", "--rows-per-insert=200", location]
        lines = subprocess.check_output(dump, text=True).splitlines()
    statements = [line for line in lines if not line.startswith(("\\", "--"))]
    statements.append(add_token.replace("tokens", "public.tokens"))
    target.write_bytes(lzma.compress("\n".join(statements).encode()))


def write_client(target, package):
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for source in sorted(package.rglob("*.py")):
            archive.write(source, source.relative_to(package.parent))


def python_interface():
    for item in (package.connect, package.minimize, package.optuna.EvotellSampler):
        yield from signature_lines(f"evotell.{item.__name__}", inspect.signature(item), 0)
    for module in (evotell_client, protocol):
        for name in module.__all__:
            item, prefix = getattr(module, name), f"{module.__name__}.{name}"
            yield prefix
            if module is evotell_client and issubclass(item, Exception):
                yield f"{prefix} < {item.__base__.__name__}"
            elif module is evotell_client and not hasattr(item, "model_fields"):
                methods = [
                    m for m in vars(item) if not m.startswith("_") and callable(getattr(item, m))
                ]
                for method in methods + ["__init__"] * (not name.endswith("Study")):
                    yield f"{prefix}.{method}"
                    signature = inspect.signature(getattr(item, method))
                    yield from signature_lines(f"{prefix}.{method}", signature, 1)


def signature_lines(name, signature, first):
    for place, p in list(enumerate(signature.parameters.values()))[first:]:
        where = "keyword" if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else place
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name}({where}: {p.name}{default})"


def command_interface(command, path):
    yield path
    for p in command.params:
        yield f"{path} {' '.join(p.opts)}" + (f" ${p.envvar}" if p.envvar else "")
    for name, child in getattr(command, "commands", {}).items():
        yield from command_interface(child, f"{path} {name}")


def http_interface(url):
    schema = httpx.get(f"{url}/openapi.json").json()
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            yield f"{method.upper()} {path}"
            yield from (
                f"{method.upper()} {path} {p['in']} {p['name']}"
                for p in operation.get("parameters", [])
            )
    for name, model in schema["components"]["schemas"].items():
        for field in model.get("properties", []):
            yield f"json {name}.{field}" + " (required)" * (field in model.get("required", []))
    for algorithm in httpx.get(f"{url}/v1/algorithms").json()["algorithms"]:
        yield f"algorithm {algorithm['name']}"
        yield from (
            f"algorithm {algorithm['name']} {option}"
            for option in algorithm["options"]["properties"]
        )
    yield from re.findall(r"(?<=# TYPE )evotell_\w+", httpx.get(f"{url}/metrics").text)


def interface(url):
    commands = command_interface(typer.main.get_command(app), "evotell")
    return sorted({*python_interface(), *commands, *http_interface(url)})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Server(Path(scratch, "a.db")) as running:
        (HERE / "interface.txt").write_text("\n".join(interface(running.url)) + "\n")
    for version in sys.argv[1:]:
        write_sqlite(HERE / f"{version}.db")
        write_postgresql(HERE / f"{version}.sql.xz")
        write_client(HERE / f"{version}-client.zip", Path(evotell_client.__file__).parent)
