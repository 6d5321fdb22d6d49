"""Long polling, and the queues in which a study's requests wait without a thread or a connection.

Of the asks that wait for one study, only the first looks for work. It looks at once when this
server has changed the study, and otherwise a few times a second, because a lease may have run out
or another server may have taken a result.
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
WRITERS = 2  # Of a study's writers, one holds its lock and the next is ready to take it.

T = TypeVar("T")
IsGone = Callable[[], Awaitable[bool]]


class _Queue:
    def __init__(self) -> None:
        self.first_place = asyncio.Lock()  # It is granted in order of arrival.
        self.changed = asyncio.Event()
        # Calls that may run the optimizer get one thread per study. However slow it is, and
        # however many wait for it, the shared threads stay free for tells and other studies.
        self.thread = CapacityLimiter(1)
        self.writers = asyncio.Semaphore(WRITERS)
        self.writer_threads = CapacityLimiter(WRITERS)

    async def run(self, call: Callable[[], T]) -> T:
        return await to_thread.run_sync(call, limiter=self.thread)


class RequestQueues:
    def __init__(self, studies: Studies) -> None:
        self._studies = studies
        self._by_study: WeakValueDictionary[str, _Queue] = WeakValueDictionary()
        self._closed = False

    async def ask(
        self, name: str, request: AskRequest, key: str | None, is_gone: IsGone
    ) -> AskReply:
        queue = self._queue(name)
        deadline = asyncio.get_running_loop().time() + request.wait

        async def look() -> AskReply:
            return await queue.run(lambda: self._studies.ask(name, request, key))

        reply = await look()
        if not reply.retry_after or not request.wait:
            return reply
        try:
            async with asyncio.timeout_at(deadline):
                await queue.first_place.acquire()
        except TimeoutError:
            return reply
        try:
            # Never lease to a caller that has hung up: the trial would lie idle until it expired.
            while not self._closed and not await is_gone():
                queue.changed.clear()
                reply = await look()
                left = deadline - asyncio.get_running_loop().time()
                if not reply.retry_after or left <= 0:
                    break
                with suppress(TimeoutError):
                    await asyncio.wait_for(queue.changed.wait(), min(left, POLL_SECONDS))
        finally:
            queue.first_place.release()
        return reply

    async def write(self, name: str, call: Callable[..., T], *arguments: object) -> T:
        """Run a call that locks the study. A locked study cannot use up threads or connections."""
        queue = self._queue(name)
        try:
            async with asyncio.timeout(BUSY_SECONDS):
                await queue.writers.acquire()
        except TimeoutError:
            raise DatabaseUnavailableError("the study is busy") from None
        try:
            return await to_thread.run_sync(call, *arguments, limiter=queue.writer_threads)
        finally:
            queue.writers.release()
            queue.changed.set()

    async def optimizer(self, name: str) -> OptimizerInfo:
        return await self._queue(name).run(lambda: self._studies.optimizer(name))

    def close(self) -> None:
        """End all long polls, with a reply that says to ask again."""
        self._closed = True
        for queue in self._by_study.values():
            queue.changed.set()

    def _queue(self, name: str) -> _Queue:
        return self._by_study.get(name) or self._by_study.setdefault(name, _Queue())
