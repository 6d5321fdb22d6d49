"""Where asks wait for work, without holding a thread or a connection.

The asks of one study stand in line. Only the first one looks for work: at once when this server
has changed the study, and otherwise a few times a second, for expired leases and other servers.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar
from weakref import WeakValueDictionary

from anyio import CapacityLimiter, to_thread

from evotell.store.backend import BUSY_SECONDS
from evotell.store.errors import DatabaseUnavailableError
from evotell.studies import Studies
from evotell_client.protocol import AskReply, AskRequest, OptimizerInfo

POLL_SECONDS = 0.25
WRITERS = 2  # of one study at once: one holds its lock, and the next is ready to take it

T = TypeVar("T")
IsGone = Callable[[], Awaitable[bool]]


class _Line:
    def __init__(self) -> None:
        self.front = asyncio.Lock()  # fair: first come, first served
        self.news = asyncio.Event()
        # Calls that may run the optimizer get one thread per study. However slow it is, and
        # however many wait for it, the shared threads stay free for tells and other studies.
        self.thread = CapacityLimiter(1)
        self.writers = asyncio.Semaphore(WRITERS)
        self.writer_threads = CapacityLimiter(WRITERS)

    async def run(self, call: Callable[[], T]) -> T:
        return await to_thread.run_sync(call, limiter=self.thread)


class Desk:
    def __init__(self, studies: Studies) -> None:
        self._studies = studies
        self._lines: WeakValueDictionary[str, _Line] = WeakValueDictionary()
        self._closed = False

    async def ask(
        self, name: str, request: AskRequest, key: str | None, is_gone: IsGone
    ) -> AskReply:
        line = self._line(name)
        deadline = asyncio.get_running_loop().time() + request.wait

        async def look() -> AskReply:
            return await line.run(lambda: self._studies.ask(name, request, key))

        reply = await look()
        if not reply.retry_after or not request.wait:
            return reply
        try:
            async with asyncio.timeout_at(deadline):
                await line.front.acquire()
        except TimeoutError:
            return reply
        try:
            # Never lease to a caller that has hung up: the trial would lie idle until it expired.
            while not self._closed and not await is_gone():
                line.news.clear()
                reply = await look()
                left = deadline - asyncio.get_running_loop().time()
                if not reply.retry_after or left <= 0:
                    break
                with suppress(TimeoutError):
                    await asyncio.wait_for(line.news.wait(), min(left, POLL_SECONDS))
        finally:
            line.front.release()
        return reply

    async def write(self, name: str, call: Callable[..., T], *arguments: object) -> T:
        """Run a call that locks the study. A locked study cannot use up threads or connections."""
        line = self._line(name)
        try:
            async with asyncio.timeout(BUSY_SECONDS):
                await line.writers.acquire()
        except TimeoutError:
            raise DatabaseUnavailableError("the study is busy") from None
        try:
            return await to_thread.run_sync(call, *arguments, limiter=line.writer_threads)
        finally:
            line.writers.release()
            line.news.set()

    async def optimizer(self, name: str) -> OptimizerInfo:
        return await self._line(name).run(lambda: self._studies.optimizer(name))

    def close(self) -> None:
        """Send everyone who waits away, with "ask again"."""
        self._closed = True
        for line in self._lines.values():
            line.news.set()

    def _line(self, name: str) -> _Line:
        return self._lines.get(name) or self._lines.setdefault(name, _Line())
