"""Serves the requests that wait together, so that a crowd makes each of them cheaper."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from evotell.store.errors import DatabaseUnavailableError
from evotell.studies.errors import NotFoundError

MOST_TRIALS = 2000  # that the requests of one batch name or ask for, unless it has only one

Request = TypeVar("Request")
Reply = TypeVar("Reply")


@dataclass(frozen=True)
class _Waiting(Generic[Request, Reply]):
    request: Request
    trials: int
    reply: asyncio.Future[Reply]


class Batcher(Generic[Request, Reply]):
    """A request is served at once. Those that arrive meanwhile form the next batch."""

    def __init__(self, serve: Callable[[list[Request]], Awaitable[list[Reply]]]) -> None:
        self._serve = serve
        self._waiting: deque[_Waiting[Request, Reply]] = deque()
        self._task: asyncio.Task[None] | None = None

    async def submit(self, request: Request, trials: int = 1) -> Reply:
        reply: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        self._waiting.append(_Waiting(request, max(trials, 1), reply))
        self._task = self._task or asyncio.create_task(self._serve_all())
        return await reply

    async def _serve_all(self) -> None:
        while self._waiting:
            batch = [self._waiting.popleft()]
            room = MOST_TRIALS - batch[0].trials
            while self._waiting and (room := room - self._waiting[0].trials) >= 0:
                batch.append(self._waiting.popleft())
            await self._answer(batch)
        self._task = None

    async def _answer(self, batch: list[_Waiting[Request, Reply]]) -> None:
        """A refused batch has stored nothing. It is halved until the bad request stands alone."""
        try:
            replies = await self._serve([one.request for one in batch])
        except Exception as error:
            if len(batch) > 1 and not isinstance(error, DatabaseUnavailableError | NotFoundError):
                await self._answer(batch[: len(batch) // 2])
                await self._answer(batch[len(batch) // 2 :])
            for one in (one for one in batch if not one.reply.done()):
                one.reply.set_exception(error)
        else:
            for one, reply in zip(batch, replies, strict=True):
                if not one.reply.done():  # It is cancelled if the server is stopping.
                    one.reply.set_result(reply)
