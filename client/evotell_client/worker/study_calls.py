"""What a worker needs of a study. `Study` fits this, and so need not be imported here."""

from collections.abc import Iterable
from typing import Literal, Protocol

from evotell_client.protocol import AskRequest, Result, StudyInfo, TellReply, Trial, TrialRecord


class StudyCalls(Protocol):
    name: str

    def info(self) -> StudyInfo: ...

    def trial(self, number: int) -> TrialRecord: ...

    def trials(self, *, state: Literal["running"] | None = None) -> list[TrialRecord]: ...

    def tell_many(
        self, results: Iterable[Result], *, ask: AskRequest | None = None
    ) -> TellReply: ...

    def heartbeat(
        self,
        trials: Iterable[Trial | int] | None = None,
        *,
        worker: str | None = None,
        timeout: float | None = None,
    ) -> list[int]: ...

    def release(
        self, trials: Iterable[Trial | int] | None = None, *, worker: str | None = None
    ) -> list[int]: ...
