"""What each call of a client or a study does, as a flow (see `exchange`)."""

import importlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, Literal, Protocol, SupportsFloat, TypedDict, TypeVar, Unpack
from urllib.parse import urlencode

import httpx

from evotell_client import protocol as wire
from evotell_client.errors import EvotellError, NotFoundError, StudyPausedError
from evotell_client.exchange import Download, Exchange, Flow, checked, log
from evotell_client.protocol import columns, limits
from evotell_client.protocol.decks import Deck, DeckChanges
from evotell_client.protocol.fields import printable, quote
from evotell_client.protocol.studies import Direction, is_study_name
from evotell_client.protocol.trials import PAUSED_ON_REQUEST, Outcome

LONG_POLL_SECONDS = 20
CSV_SECONDS = 300  # The server may have a million trials to go through before it answers.


class StudySettings(TypedDict, total=False):
    """The optional fields of `protocol.StudySpec`."""

    direction: Direction
    target: float | None
    algorithm: str
    options: Mapping[str, Any]
    seed: int | None
    lockstep: bool | None
    workers: int
    constraints: Sequence[str]
    start: Sequence[Mapping[str, Any]]
    lease_seconds: float
    max_attempts: int
    max_consecutive_failures: int


class AskSettings(TypedDict, total=False):
    """The fields of `protocol.AskRequest`, besides `count`."""

    extra: int
    worker: str | None
    wait: float
    lease_seconds: float | None


class BaseStudy:
    def __init__(self, exchange: Exchange, name: str) -> None:
        if not is_study_name(name):
            raise NotFoundError(f"there is no study named {quote(name)}")
        self.name = name
        self._exchange = exchange
        self._path = f"/v1/studies/{name}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r} at {self._exchange.url}>"


StudyT = TypeVar("StudyT", bound=BaseStudy, covariant=True)


class BaseClient(Protocol, Generic[StudyT]):
    _exchange: Exchange

    def study(self, name: str) -> StudyT: ...


def create_study(
    client: BaseClient[StudyT],
    name: str,
    parameters: Sequence[wire.Parameter | Mapping[str, Any]],
    *,
    budget: int,
    **settings: Unpack[StudySettings],
) -> Flow[StudyT]:
    """Create a study, or resume the one that the same call made before."""
    fields = {"name": name, "parameters": parameters, "budget": budget, **settings}
    spec = checked(wire.StudySpec, fields)
    yield from client._exchange.call("POST", "/v1/studies", wire.StudyInfo, spec)
    return client.study(name)


def studies(client: BaseClient[Any]) -> Flow[list[wire.StudyInfo]]:
    """All studies, oldest first."""
    return (yield from client._exchange.call("GET", "/v1/studies", wire.StudyList)).studies


def algorithms(client: BaseClient[Any]) -> Flow[list[wire.Algorithm]]:
    """The server's algorithms, each with the schema of its options."""
    reply = yield from client._exchange.call("GET", "/v1/algorithms", wire.AlgorithmList)
    return reply.algorithms


def ask(
    study: BaseStudy, *, worker: str | None = None, lease_seconds: float | None = None
) -> Flow[wire.Trial | None]:
    """Wait for the next trial. None means that the study is finished."""
    wait = 0
    while True:
        reply = yield from ask_many(study, 1, worker=worker, lease_seconds=lease_seconds, wait=wait)
        if reply.trials or is_over(study.name, reply):
            return reply.trials[0] if reply.trials else None
        wait = LONG_POLL_SECONDS


def is_over(name: str, reply: wire.AskReply) -> bool:
    """Whether a worker should stop. A pause on request is waited out; any other is an error."""
    if reply.state == "paused" and not (reply.reason or "").startswith(PAUSED_ON_REQUEST):
        raise StudyPausedError(f"{name} is paused: {reply.reason}")
    return reply.state == "finished"


def ask_many(study: BaseStudy, count: int, **settings: Unpack[AskSettings]) -> Flow[wire.AskReply]:
    """Lease up to `count` trials. There may be none: see the reply's `state`."""
    body = checked(wire.AskRequest, {"count": count, **settings})
    path = f"{study._path}/ask"
    return (yield from study._exchange.call("POST", path, wire.AskReply, body, body.wait))


def tell(
    study: BaseStudy,
    trial: wire.Trial | int,
    value: SupportsFloat | None = None,
    *,
    error: str | None = None,
    metrics: Mapping[str, Any] | None = None,
    constraints: Mapping[str, SupportsFloat] | None = None,
) -> Flow[Outcome]:
    """Report a trial's value, or the error that failed it."""
    given = {"value": value, "error": error, "metrics": metrics, "constraints": constraints}
    fields = {key: item for key, item in given.items() if item is not None}
    reply = yield from tell_many(study, [checked(wire.Result, {"id": _id(trial), **fields})])
    return reply.results[0].outcome


def tell_many(
    study: BaseStudy, results: Iterable[wire.Result], *, ask: wire.AskRequest | None = None
) -> Flow[wire.TellReply]:
    """Report several results, and perhaps ask for more in the same round trip."""
    body = checked(wire.TellRequest, {"results": list(results), "ask": ask})
    path, wait = f"{study._path}/tell", ask.wait if ask else 0
    return (yield from study._exchange.call("POST", path, wire.TellReply, body, wait))


def heartbeat(
    study: BaseStudy,
    trials: Iterable[wire.Trial | int] | None = None,
    *,
    worker: str | None = None,
    timeout: float | None = None,
) -> Flow[list[int]]:
    """Renew the leases of some trials, or of all that `worker` holds. Returns those renewed.

    With a `timeout`, an unanswered heartbeat does not hold up the next one for longer than that.
    """
    exchange = study._exchange.limited_to(timeout) if timeout else study._exchange
    return _name_leases(exchange, f"{study._path}/heartbeat", trials, worker)


def release(
    study: BaseStudy, trials: Iterable[wire.Trial | int] | None = None, *, worker: str | None = None
) -> Flow[list[int]]:
    """Give back some trials, or all that `worker` holds, at no cost. Returns those given back."""
    return _name_leases(study._exchange, f"{study._path}/release", trials, worker)


def register_deck(study: BaseStudy, deck: Deck) -> Flow[DeckChanges]:
    return study._exchange.call("POST", f"{study._path}/deck", DeckChanges, deck)


def info(study: BaseStudy) -> Flow[wire.StudyInfo]:
    """The study's spec, state, counts and best trial."""
    return study._exchange.call("GET", study._path, wire.StudyInfo)


def trials(study: BaseStudy) -> Flow[list[wire.TrialRecord]]:
    """All trials, in order of number."""
    records: list[wire.TrialRecord] = []
    after: int | None = -1
    while after is not None:
        path = f"{study._path}/trials?after={after}&limit={limits.BATCH}"
        page = yield from study._exchange.call("GET", path, wire.TrialPage)
        records += page.trials
        after = page.next
    return records


def optimizer(study: BaseStudy) -> Flow[wire.OptimizerInfo]:
    """The inside of the optimizer, in the parameters' own units."""
    return study._exchange.call("GET", f"{study._path}/optimizer", wire.OptimizerInfo)


def pause(study: BaseStudy) -> Flow[wire.StudyInfo]:
    """Hand out no more trials. Results are still taken."""
    return _change(study, {"paused": True})


def resume(study: BaseStudy) -> Flow[wire.StudyInfo]:
    """Hand out trials again."""
    return _change(study, {"paused": False})


def extend(study: BaseStudy, budget: int) -> Flow[wire.StudyInfo]:
    """Set a new total budget, whether the study is finished or not."""
    return _change(study, {"budget": budget})


def set_target(study: BaseStudy, target: float | None) -> Flow[wire.StudyInfo]:
    """Move or remove the target. A study that has met its target goes on only after this."""
    return _change(study, {"target": target})


def delete(study: BaseStudy) -> Flow[None]:
    """Delete the study with all its trials."""
    request = study._exchange.request(httpx.Request, "DELETE", study._path)
    return study._exchange.send(request, _refuse_web_page)


def export_csv(study: BaseStudy, path: str | os.PathLike[str]) -> Flow[None]:
    """Save all trials as a CSV file. An older file is replaced only once the new one is whole."""
    download = study._exchange.request(
        Download, "GET", f"{study._path}/trials.csv", wait=CSV_SECONDS
    )
    download.path = Path(f"{os.fspath(path)}.part")
    try:
        yield from study._exchange.send(download, _refuse_web_page)
        download.path.replace(path)
    finally:
        download.path.unlink(missing_ok=True)


def import_csv(
    study: BaseStudy,
    path: str | os.PathLike[str],
    *,
    decimal: Literal[".", ","] | None = None,
    columns: Mapping[str, str] | None = None,
) -> Flow[wire.ImportReply]:
    """Add the results in a CSV file, all or none. Give `decimal` if the file leaves it in doubt.

    `columns` gives the file's own titles, as in `{"value": "rmse"}`.
    """
    query = [("column", f"{ours}={theirs}") for ours, theirs in (columns or {}).items()]
    query += [("decimal", decimal)] if decimal else []
    route, data = f"{study._path}/trials.csv?{urlencode(query)}", Path(path).read_bytes()
    reply = yield from study._exchange.call("POST", route, wire.ImportReply, data, CSV_SECONDS)
    for warning in reply.warnings:
        log.warning("%s", printable(warning))
    return reply


def to_dataframe(study: BaseStudy) -> Flow[Any]:
    """All trials as a pandas DataFrame, with the columns of the CSV export."""
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        raise EvotellError("to_dataframe needs pandas: pip install pandas") from None
    spec, records = (yield from info(study)), (yield from trials(study))
    metrics = dict.fromkeys(name for record in records for name in record.metrics)
    return pandas.DataFrame(map(columns.cells, records), columns=columns.header(spec, metrics))


def _change(study: BaseStudy, fields: dict[str, Any]) -> Flow[wire.StudyInfo]:
    body = checked(wire.StudyChange, fields)
    return study._exchange.call("PATCH", study._path, wire.StudyInfo, body)


def _name_leases(
    exchange: Exchange, path: str, trials: Iterable[wire.Trial | int] | None, worker: str | None
) -> Flow[list[int]]:
    ids = None if trials is None else [_id(trial) for trial in trials]
    body = checked(wire.LeaseRequest, {"ids": ids, "worker": worker})
    reply = yield from exchange.call("POST", path, wire.LeaseReply, body)
    return reply.ids


def _refuse_web_page(response: httpx.Response) -> None:
    if response.status_code == 200 and "csv" not in response.headers.get("content-type", ""):
        raise ValueError("this is a proxy's page")


def _id(trial: wire.Trial | int) -> int:
    return trial.id if isinstance(trial, wire.Trial) else trial
