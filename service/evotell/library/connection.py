"""A client whose service runs in this process."""

import atexit
import os
import threading
import weakref
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from evotell.api.in_process import InProcess
from evotell.store.errors import StoreError
from evotell.store.migrate import open_database
from evotell_client import Client, EvotellError

Location = str | os.PathLike[str] | None


def connect(database: Location = None) -> Client:
    """The usual client, on a SQLite file or a postgresql:// URL, which a server may have open too.

    Without a `database`, the studies last until the client is closed.
    """
    return LocalClient(database, create=True)


class LocalClient(Client):
    def __init__(self, location: Location, *, create: bool) -> None:
        with ExitStack() as stack:
            if location is None:
                location = Path(stack.enter_context(TemporaryDirectory()), "studies.db")
            try:
                database = open_database(os.fspath(location), create=create)
                stack.enter_context(closing(database))
                service = stack.enter_context(InProcess(database))
            except StoreError as error:
                raise EvotellError(str(error)) from None
            super().__init__("http://localhost", token=service.token, transport=service)
            self._resources = resources = stack.pop_all()
        atexit.register(resources.close)
        resources.callback(atexit.unregister, resources.close)
        # Garbage may be collected on one of the service's threads, which cannot wait for itself.
        closer = threading.Thread(target=resources.close, daemon=True)
        self._when_forgotten = weakref.finalize(self, closer.start)
        self._when_forgotten.atexit = False

    def close(self) -> None:
        super().close()
        self._when_forgotten.detach()
        self._resources.close()
