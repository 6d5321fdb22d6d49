"""The messages that put points into a running study, and take results out of it."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, StrictBool, model_validator

from evotell_client.protocol import limits
from evotell_client.protocol.fields import Integer, OneOrMore, Plain, Reply, Request, WorkerName


class EnqueueRequest(Request):
    model_config = ConfigDict(json_schema_extra={"examples": [{"points": [{"span": 9.5}]}]})

    points: Annotated[list[dict[str, Plain]], Field(max_length=limits.START_POINTS), OneOrMore]
    """They are handed out next, with these very values."""


class EnqueueReply(Reply):
    added: int
    duplicates: int
    """Points that have been tried, or are waiting already."""


class WithdrawRequest(Request):
    """Names trials by `numbers`, by `worker`, as `failed`, or `all`. Several narrow each other."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"failed": True, "retry": True}]})

    numbers: (
        Annotated[list[Integer], Field(max_length=limits.WITHDRAWN, fail_fast=True), OneOrMore]
        | None
    ) = None
    worker: WorkerName | None = None
    failed: StrictBool = False
    all: StrictBool = False
    retry: StrictBool = False
    """Enqueue their points."""

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.numbers is None and self.worker is None and not (self.failed or self.all):
            raise ValueError('needs "numbers", a "worker", "failed" or "all", got none of them')
        return self


class WithdrawReply(Reply):
    withdrawn: int
    """How many trials have stopped counting."""
    enqueued: int
