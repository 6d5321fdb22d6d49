"""How a command reaches the studies."""

from evotell_client import Client


def connect(url: str, token: str | None) -> Client:
    return Client(url, token=token, retry_for=2)  # A person is waiting.
