"""Long polling, and the queues in which a study's requests wait without a thread or a connection.

Of the asks that wait for one study, only the first few look for work. They look at once when this
server has changed the study, and otherwise a few times a second, because a lease may have run out
or another server may have taken a result.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar
from weakref import WeakValueDictionary

from anyio import CapacityLimiter, to_thread

from evotell.api.batching import Batcher
from evotell.store.backend import BUSY_SECONDS
from evotell.store.errors import DatabaseUnavailableError
from evotell.studies import Studies
from evotell.studies.errors import NotFoundError
from evotell.studies.service import Keyed
from evotell_client.protocol import (
    AskReply,
    AskRequest,
    LeaseReply,
    LeaseRequest,
    OptimizerInfo,
    TellReply,
    TellRequest,
)

POLL_SECONDS = 0.25
LOOKING = 16  # waiting asks
WRITERS = 2  # Of a study's writers, one holds its lock and the next is ready to take it.

T = TypeVar("T")
IsGone = Callable[[], Awaitable[bool]]


class _Threads:
    """A study has threads of its own, so that it cannot hold up another, however slow it is."""

    def __init__(self) -> None:
        self.changed = asyncio.Event()
        self._optimizer = CapacityLimiter(1)
        self._writers, self._writer_threads = asyncio.Semaphore(WRITERS), CapacityLimiter(WRITERS)

    async def think(self, call: Callable[..., T], *arguments: object) -> T:
        """Run a call that may need the optimizer."""
        return await to_thread.run_sync(call, *arguments, limiter=self._optimizer)

    async def write(self, call: Callable[..., T], *arguments: object) -> T:
        """Run a call that locks the study."""
        try:
            async with asyncio.timeout(BUSY_SECONDS):
                await self._writers.acquire()
        except TimeoutError:
            raise DatabaseUnavailableError("the study is busy") from None
        try:
            return await to_thread.run_sync(call, *arguments, limiter=self._writer_threads)
        finally:
            self._writers.release()
            self.announce_change()

    def announce_change(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()


class _Queue:
    def __init__(self, studies: Studies, name: str) -> None:
        self.threads = threads = _Threads()
        self.first_places = asyncio.Semaphore(LOOKING)  # They are granted in order of arrival.
        self.asks: Batcher[Keyed[AskRequest], AskReply] = Batcher(
            partial(threads.think, studies.ask_together, name)
        )
        self.tells: Batcher[Keyed[TellRequest], TellReply] = Batcher(
            partial(threads.write, studies.tell_together, name)
        )
        self.heartbeats: Batcher[LeaseRequest, LeaseReply] = Batcher(
            partial(threads.write, studies.heartbeat_together, name)
        )


class RequestQueues:
    def __init__(self, studies: Studies) -> None:
        self._studies = studies
        self._by_study: WeakValueDictionary[str, _Queue] = WeakValueDictionary()
        self._closed = False

    async def ask(
        self, name: str, request: AskRequest, key: str | None, is_gone: IsGone
    ) -> AskReply:
        """It goes with the tells, so that it waits for no step while there are proposals."""
        reply = await self.tell(name, TellRequest(results=[], ask=request), key, is_gone)
        return AskReply(**{field: getattr(reply, field) for field in AskReply.model_fields})

    async def _wait_for_work(
        self, name: str, request: AskRequest, key: str | None, is_gone: IsGone
    ) -> AskReply:
        queue = self._queue(name)
        deadline = asyncio.get_running_loop().time() + request.wait
        look = partial(queue.asks.submit, (request, key), request.count + request.extra)
        reply = await look()
        if not reply.retry_after or not request.wait:
            return reply
        try:
            async with asyncio.timeout_at(deadline):
                await queue.first_places.acquire()
        except TimeoutError:
            return reply
        try:
            # Never lease to a caller that has hung up: the trial would lie idle until it expired.
            while not self._closed and not await is_gone():
                changed = queue.threads.changed
                reply = await look()
                left = deadline - asyncio.get_running_loop().time()
                if not reply.retry_after or left <= 0:
                    break
                with suppress(TimeoutError):
                    await asyncio.wait_for(changed.wait(), min(left, POLL_SECONDS))
        finally:
            queue.first_places.release()
        return reply

    async def tell(
        self, name: str, request: TellRequest, key: str | None, is_gone: IsGone
    ) -> TellReply:
        """The results are stored first, so that they never wait for the optimizer."""
        queue, ask = self._queue(name), request.ask
        trials = len(request.results) + (ask.count + ask.extra if ask else 0)
        reply = await queue.tells.submit((request, key), trials)
        if not (ask and reply.retry_after):
            return reply
        offer = await self._wait_for_work(name, ask, key, is_gone)
        return TellReply(results=reply.results, **dict(offer))

    async def heartbeat(self, name: str, request: LeaseRequest) -> LeaseReply:
        queue = self._queue(name)
        return await queue.heartbeats.submit(request, len(request.ids or ()))

    async def write(self, name: str, call: Callable[..., T], *arguments: object) -> T:
        queue = self._queue(name)
        return await queue.threads.write(call, *arguments)

    async def optimizer(self, name: str) -> OptimizerInfo:
        queue = self._queue(name)
        return await queue.threads.think(self._studies.optimizer, name)

    async def think_ahead(self) -> None:
        """To be called a few times a second."""
        for name, demand in self._studies.demand.take().items():
            queue = self._queue(name)
            with suppress(NotFoundError):
                await queue.threads.think(self._studies.think_ahead, name, demand)

    def close(self) -> None:
        """End all long polls, with a reply that says to ask again."""
        self._closed = True
        for queue in self._by_study.values():
            queue.threads.announce_change()

    def _queue(self, name: str) -> _Queue:
        """It lasts for as long as some request holds it in a variable."""
        return self._by_study.get(name) or self._by_study.setdefault(
            name, _Queue(self._studies, name)
        )
