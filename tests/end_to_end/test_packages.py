import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from tests.servers import Server
from tests.wire import Api

ROOT = Path(__file__).parents[2]


def unpacked_wheel(project, folder):
    (wheel,) = WheelBuilder(str(project)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def test_wheel_serves_a_study_outside_the_checkout(tmp_path):
    site = unpacked_wheel(ROOT, tmp_path)
    assert (site / "evotell/migrations/env.py").exists()
    environment = os.environ | {"PYTHONPATH": str(site)}
    with Server("evotell.db", fresh=True, cwd=tmp_path, env=environment) as server:
        assert Api(server.url).create(budget=20).run()["state"] == "finished"


def test_client_declares_the_bounds_that_ci_tries_for_the_service():
    service, client = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]["dependencies"]
        for folder in (ROOT, ROOT / "client")
    )
    assert set(client) <= set(service)


def test_client_alone_is_typed_and_light(tmp_path):
    site = unpacked_wheel(ROOT / "client", tmp_path)
    assert (site / "evotell_client/py.typed").exists()
    assert not (site / "evotell").exists()
    heavy = ("numpy", "fastapi", "sqlalchemy")
    requirements = next(site.glob("*/METADATA")).read_text().lower()
    assert not any(package in requirements for package in heavy)
    check = f"import sys, evotell_client; assert not sys.modules.keys() & {heavy}"
    subprocess.run([sys.executable, "-c", check], check=True, cwd=site)
