import json
import os
import re
import resource
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import httpx

from tests.postgres import Postgres
from tests.proxy import Proxy
from tests.servers import Server


def test_metrics_and_liveness_answer_while_the_database_is_down():
    with Postgres(fsync=False) as postgres, Server(postgres.new_database()) as server:
        assert "evotell_database_up 1" in httpx.get(f"{server.url}/metrics").text
        postgres.stop()
        time.sleep(0.6)  # The tokens are due to be read again.
        assert "evotell_database_up 0" in httpx.get(f"{server.url}/metrics").text
        statuses = [
            httpx.head(f"{server.url}/{path}").status_code for path in ("healthz", "readyz")
        ]
        assert statuses == [200, 503]
        postgres.start()


def test_images_health_check_asks_no_proxy(url):
    dockerfile = (Path(__file__).parents[2] / "Dockerfile").read_text()
    _, *arguments = json.loads(
        re.search(r'CMD (\["python".*)', dockerfile)[1].replace("http://127.0.0.1:8000", url)
    )
    with Proxy(intercept=lambda _: 403) as proxy:
        environment = os.environ | {"http_proxy": proxy.url, "no_proxy": "", "NO_PROXY": ""}
        assert subprocess.run([sys.executable, *arguments], env=environment).returncode == 0


def test_more_connections_than_the_soft_limit_are_served(tmp_path):
    def lower_limit():
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (128, hard))

    with (
        Server(tmp_path / "a.db", preexec_fn=lower_limit, fresh=True) as server,
        ExitStack() as stack,
    ):
        address = ("127.0.0.1", server.port)
        for _ in range(200):
            connection = stack.enter_context(socket.create_connection(address, timeout=10))
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
            assert connection.recv(12) == b"HTTP/1.1 200"
