"""How a client reaches its server: through which proxy, and trusting which certificates.

httpx would set up every proxy and certificate that the environment names, and fail on those that
this server does not need. So only the variables that apply to the server's URL are read here.
"""

import ipaddress
import os
import ssl
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

import httpx

from evotell_client.errors import SetupError

# Each job may hold a connection in a long poll, and a heartbeat must still get through.
LIMITS = httpx.Limits(max_connections=None)

Transport = TypeVar("Transport", httpx.BaseTransport, httpx.AsyncBaseTransport)


class Connections(Generic[Transport]):
    """A transport for each process, since two that shared a socket would mix their requests.

    httpx's client is not used, because it costs time for cookies and redirects, and we need none.
    """

    def __init__(self, kind: Callable[..., Transport], url: str, given: Transport | None) -> None:
        self._kind: Callable[..., Transport] = kind
        self._given: Transport | None = given
        self._url = url
        self._by_process: dict[int, Transport] = {os.getpid(): self._connect()}

    @property
    def transport(self) -> Transport:
        if (process := os.getpid()) not in self._by_process:
            self._by_process.setdefault(process, self._connect())
        return self._by_process[process]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_process": {}}

    def _connect(self) -> Transport:
        if self._given is not None:
            return self._given
        verify, (variable, proxy) = _trust(self._url), proxy_for(self._url)
        try:
            return self._kind(verify=verify, proxy=proxy, limits=LIMITS, trust_env=False)
        except ImportError:
            problem = "names a SOCKS proxy, which needs: pip install 'httpx[socks]'"
        except (ValueError, httpx.InvalidURL):
            problem = "must look like http://proxy:3128"
        raise SetupError(f"{variable} {problem}; {_bypass(self._url)}")


def proxy_for(url: str) -> tuple[str | None, str | None]:
    """The variable that names a proxy for this URL, and that proxy; or twice None."""
    target, proxies = httpx.URL(url), urllib.request.getproxies()
    scheme = next((name for name in (target.scheme, "all") if proxies.get(name)), None)
    exempt = ["localhost", "127.0.0.0/8", "::1", *proxies.get("no", "").lower().split(",")]
    if scheme is None or any(_is_named(target, entry.strip()) for entry in exempt):
        return None, None
    variable, proxy = f"{scheme}_proxy", proxies[scheme]
    variable = variable if variable in os.environ else variable.upper()
    return variable, proxy if "://" in proxy else f"http://{proxy}"


def proxy_hint(url: str) -> str:
    """What to add to an error for which a proxy may be to blame."""
    variable, _ = proxy_for(url)
    return f" (through the proxy in {variable}; {_bypass(url)})" if variable else ""


def _bypass(url: str) -> str:
    return f"to do without it, add {httpx.URL(url).host} to no_proxy"


def _is_named(target: httpx.URL, entry: str) -> bool:
    """An entry of no_proxy is `*`, a network, or a domain, which may have a port."""
    entry = entry.rpartition("://")[2]
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.strip("[]"), strict=False)
        return ipaddress.ip_address(target.host) in network
    domain = entry.lstrip("*.")
    names = (target.host, target.netloc.decode())
    return entry == "*" or any(f".{name}".endswith(f".{domain}") for name in names if domain)


def _trust(url: str) -> ssl.SSLContext:
    if httpx.URL(url).scheme == "http":
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # It trusts nobody, and is never used.
    try:
        return httpx.create_ssl_context()
    except OSError as error:
        named = os.environ.get("SSL_CERT_FILE")
        raise SetupError(f"cannot use SSL_CERT_FILE ({named}): {error.strerror}") from None
