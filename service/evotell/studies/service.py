"""The calls that the API offers. Each is one transaction, apart from the optimizer's steps."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any, TypeVar

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from evotell.store import studies, trials
from evotell.store.database import Database
from evotell.store.errors import StoreError
from evotell.store.studies import StudyRow
from evotell.studies import fits, leases, listing, offers, rebuild, results, views
from evotell.studies.cache import Cache
from evotell.studies.demand import Demand, lacking
from evotell.studies.errors import ConflictError, NotFoundError, RefusalError
from evotell.studies.offers import Ask
from evotell.studies.plan import Plan
from evotell.studies.steps import Search, Step
from evotell.studies.study import Study
from evotell_client.protocol import (
    AskReply,
    AskRequest,
    Fit,
    LeaseReply,
    LeaseRequest,
    OptimizerInfo,
    StudyInfo,
    StudySpec,
    TellReply,
    TellRequest,
    Trial,
    TrialPage,
    TrialRecord,
)
from evotell_client.protocol.fields import quote
from evotell_client.protocol.studies import is_study_name

RETRY_AFTER_SECONDS = 1
REBUILD_SECONDS = 1  # that an ask spends on a rebuild before it replies

log = logging.getLogger(__name__)

T = TypeVar("T")
Keyed = tuple[T, str | None]  # a request, and its idempotency key


class Studies:
    def __init__(self, database: Database) -> None:
        self.database, self.demand = database, Demand()
        self._plans: Cache[Plan] = Cache(256)
        self._fits: Cache[tuple[object, Fit]] = Cache(8)  # with what each depends on
        self._searches: Cache[tuple[int, Search]] = Cache(32)  # with their revisions
        # The revision and the shortage that a tell has found, so that its ask need not look again.
        self._shortages: Cache[tuple[int, int]] = Cache(64)

    def create(self, spec: StudySpec) -> tuple[StudyInfo, bool]:
        """The study, and whether it is new. An old one must match as it is, or as it first was."""
        wanted = Plan(spec)
        with self.database.write() as db:
            is_new = studies.add(db, spec.name, spec.budget, spec.target, wanted.spec.model_dump())
            study = self._study(db, _find(db, spec.name, lock=True))
            first = studies.document(db, study.row.id, "first_spec")
            plans = [
                Plan(StudySpec(**first)) if first else study.plan,
                study.plan.with_progress(study.row),
            ]
            then, now = (plan.differences(wanted) for plan in plans)
            forgiven = {"budget", "target"} - (then.keys() & now.keys())
            forgiven |= {"seed"} if spec.seed is None else set()
            if then.keys() - forgiven and now.keys() - forgiven:
                listed = "; ".join(text for field, text in now.items() if field not in forgiven)
                raise ConflictError(
                    f"the study {quote(spec.name)} exists, but {listed}. To change it, use "
                    "evotell update, or update() in Python"
                )
            return views.study_info(study), is_new

    def all(self) -> list[StudyInfo]:
        with self.database.read() as db:
            return [views.study_info(self._study(db, row)) for row in studies.find_all(db)]

    def info(self, name: str) -> StudyInfo:
        with self.reading(name) as study:
            return views.study_info(study)

    def delete(self, name: str) -> None:
        with self.database.write() as db:
            row = _find(db, name, lock=True)
            studies.remove(db, row.id)
        self._searches.take(_identity(row))

    def ask(self, name: str, request: AskRequest, key: str | None = None) -> AskReply:
        return self.ask_together(name, [(request, key)])[0]

    def tell(self, name: str, request: TellRequest, key: str | None = None) -> TellReply:
        return self.tell_together(name, [(request, key)])[0]

    def ask_together(self, name: str, requests: Sequence[Keyed[AskRequest]]) -> list[AskReply]:
        """Lease trials. If the optimizer must propose more, one step serves all the requests."""
        asks = [Ask(request, key) for request, key in requests]
        short = self._shortages.take((name, requests[0][1])) if len(requests) == 1 else None
        step = self._think(name, *short) if short else None
        while True:
            with self.writing(name) as study:
                stored = step if step and step.store(study) else None
                shortage = offers.hand_out(study, asks)
            if stored:
                self._keep(study, stored)
            step = self._think(name, study.row.revision, shortage) if shortage else None
            has_new_optimizer = study.is_rebuilding and self.continue_rebuild(name, REBUILD_SECONDS)
            if not (shortage or has_new_optimizer):
                self.demand.note(name, sum(len(ask.trials) for ask in asks), len(asks))
                return [AskReply(**_offer(study, ask.trials)) for ask in asks]

    def tell_together(self, name: str, requests: Sequence[Keyed[TellRequest]]) -> list[TellReply]:
        """Record results with one commit. Their asks are served too, if that needs no step."""
        with self.writing(name) as study:
            receipts = results.record(study, [request for request, _ in requests])
            asks = [
                # A request that brings a new result cannot have been served before.
                Ask(request.ask, key, all(r.outcome != "recorded" for r in own))
                if request.ask
                else None
                for (request, key), own in zip(requests, receipts, strict=True)
            ]
            shortage = offers.hand_out(study, list(filter(None, asks)))
        self.demand.note(name, sum(len(ask.trials) for ask in asks if ask), len(asks))
        if shortage and len(requests) == 1 and (key := requests[0][1]):
            self._shortages.put((name, key), (study.row.revision, shortage))
        return [
            TellReply(results=own, **_offer(study, ask.trials if ask else []))
            for ask, own in zip(asks, receipts, strict=True)
        ]

    def heartbeat_together(self, name: str, requests: Sequence[LeaseRequest]) -> list[LeaseReply]:
        with self.writing(name) as study:
            return [LeaseReply(ids=ids, state=study.state) for ids in leases.renew(study, requests)]

    def release(self, name: str, request: LeaseRequest) -> LeaseReply:
        with self.writing(name) as study:
            return LeaseReply(ids=leases.release(study, request), state=study.state)

    def fit(self, name: str) -> Fit:
        with self.reading(name) as study:
            now = (study.row.version, study.row.complete, study.best_id, study.is_rebuilding)
            then, found = self._fits.get(_identity(study.row)) or (None, None)
            if found is None or then != now:
                found = fits.fit(study)
                self._fits.put(_identity(study.row), (now, found))
            return found

    def trial(self, name: str, number: int) -> TrialRecord:
        with self.reading(name) as study:
            for row in trials.with_numbers(study.db, study.row.id, [number]):
                return views.whole_trial(study, row)
        raise NotFoundError(f"the study {quote(name)} has no trial {number}")

    def trials(
        self, name: str, after: int, limit: int, state: str | None = None, worker: str | None = None
    ) -> TrialPage:
        with self.reading(name) as study:
            return listing.matching(study, after, limit, state, worker)

    def front(self, name: str, after: int, limit: int) -> TrialPage:
        with self.reading(name) as study:
            return listing.front(study, after, limit)

    def continue_rebuild(self, name: str, seconds: float = math.inf) -> bool:
        """Judge trials anew for about this long at most, and say whether all are done."""
        deadline = time.monotonic() + seconds
        while True:
            with self.writing(name) as study:
                rebuild.advance(study)
            if not study.is_rebuilding:
                self.recommend(study)
                return True
            if time.monotonic() > deadline:
                return False
            self.let_others_write()

    def recommend(self, study: Study) -> None:
        """Give a noisy study its recommendation now, since no ask may come to cause a step."""
        row = study.row
        if not (study.plan.spec.noisy and row.best_id and row.confirming is None):
            return
        if not row.recommended_id or row.told > row.observed:
            self._step(row.name, row.revision, 0)

    def think_ahead(self, name: str, demand: int) -> None:
        """Propose points for the asks that a crowd is about to make."""
        with self.reading(name) as study:
            count = lacking(study, demand)
        if count:
            self._step(name, study.row.revision, count)

    def continue_rebuilds(self) -> None:
        """Go on with any that a crash has cut short."""
        with self.database.read() as db:
            names = studies.rebuilding(db)
        for name in names:
            with suppress(NotFoundError):
                self.continue_rebuild(name, REBUILD_SECONDS)

    def let_others_write(self) -> None:
        """Call this between a long job's transactions, or it would keep the lock to itself."""
        time.sleep(0.002)

    def optimizer(self, name: str) -> OptimizerInfo:
        with self._containing_faults(name):
            with self.reading(name) as study:
                step, advice = self._begin_step(study), views.notes(study)
            info = views.optimizer_info(study.plan, step.look(), advice)
            # With no new results to observe, the optimizer still equals its stored state.
            if study.row.revision > study.row.first_revision and not len(step.results):
                self._keep(study, step)
            return info
        with self.reading(name) as study:
            raise ConflictError(study.row.paused)

    def live_leases(self, name: str) -> int:
        with self.reading(name) as study:
            return study.live_leases()

    def maintain_leases(self) -> None:
        """To be called a few times a second for as long as the server is up."""
        with self.database.write() as db:
            for row in studies.lock_overdue(db, leases.MAINTENANCE_SECONDS):
                before = copy(row)
                leases.maintain(self._study(db, row))
                studies.save(db, row, before)

    @contextmanager
    def reading(self, name: str) -> Iterator[Study]:
        with self.database.read() as db:
            yield self._study(db, _find(db, name))

    @contextmanager
    def writing(self, name: str) -> Iterator[Study]:
        """Lock a study. Changes to its row are stored when the block ends."""
        with self.database.write() as db:
            study = self._study(db, _find(db, name, lock=True))
            before = copy(study.row)
            leases.maintain(study)
            yield study
            studies.save(db, study.row, before)
        if study.state != Study(db, before, study.plan).state:
            log.info(f"study {study.state}", extra={"study": name, "reason": study.reason})

    def _study(self, db: Connection, row: StudyRow) -> Study:
        plan = self._plans.get((_identity(row), row.version))
        if plan is None:
            spec = StudySpec.model_validate(studies.document(db, row.id, "spec"))
            plan = Plan(spec, studies.document(db, row.id, "earlier"))
            self._plans.put((_identity(row), row.version), plan)
        return Study(db, row, plan)

    def _step(self, name: str, revision: int, count: int) -> None:
        if step := self._think(name, revision, count):
            with self.writing(name) as study:
                is_stored = step.store(study)
            if is_stored:
                self._keep(study, step)

    def _think(self, name: str, revision: int, count: int) -> Step | None:
        """A step, ready to store; None if another server has made it, or if it failed."""
        with self._containing_faults(name):
            with self.reading(name) as study:
                if study.row.revision != revision or not study.may_step:
                    return None
                step = self._begin_step(study)
            step.think(count)
            return step
        return None

    def _keep(self, study: Study, step: Step) -> None:
        self._searches.put(_identity(study.row), (study.row.revision, step.search))

    def _begin_step(self, study: Study) -> Step:
        revision, search = self._searches.take(_identity(study.row)) or (None, None)
        return Step(study, search if revision == study.row.revision else None)

    @contextmanager
    def _containing_faults(self, name: str) -> Iterator[None]:
        """A damaged or faulty optimizer pauses its own study, and harms nothing else."""
        try:
            yield
        except (RefusalError, StoreError, SQLAlchemyError):
            raise
        except Exception as error:
            log.exception("optimizer failed", extra={"study": name})
            with self.writing(name) as study:
                study.row.paused = (
                    f"{rebuild.DAMAGED}: {quote(repr(error), 200)}. The trials are safe, and "
                    "resuming the study rebuilds the optimizer from them"
                )


def _find(db: Connection, name: str, *, lock: bool = False) -> StudyRow:
    row = studies.find(db, name, lock=lock) if is_study_name(name) else None
    if row is None:
        raise NotFoundError(f"there is no study named {quote(name)}")
    return row


def _identity(row: StudyRow) -> tuple[int, float]:
    """An id alone can come again, after a rollback or a restored backup."""
    return row.id, row.created_at


def _offer(study: Study, offered: list[Trial]) -> dict[str, Any]:
    must_wait = not offered and study.state != "finished"
    return {
        "state": study.state,
        "reason": study.reason,
        "trials": offered,
        "version": study.row.version,
        "retry_after": RETRY_AFTER_SECONDS if must_wait else None,
    }
