"""Keeps the studies' optimizers in memory between steps, and contains their faults."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from evotell.store.errors import StoreError
from evotell.store.studies import StudyRow
from evotell.studies import rebuild, views
from evotell.studies.cache import Cache
from evotell.studies.errors import ConflictError, RefusalError
from evotell.studies.steps import Search, Step
from evotell.studies.study import Study
from evotell.studies.transactions import Transactions
from evotell_client.protocol import OptimizerInfo
from evotell_client.protocol.fields import quote

log = logging.getLogger(__name__)


class Searches:
    """A step takes its search out of the cache. `keep` puts it back once the step is committed."""

    def __init__(self, transactions: Transactions) -> None:
        self._transactions = transactions
        self._cache: Cache[tuple[int, Search]] = Cache(32)  # with their revisions

    def think(self, name: str, revision: int, count: int) -> Step | None:
        """A step, ready to store; None if another server has made it, or if it failed."""
        with self._containing_faults(name):
            with self._transactions.reading(name) as study:
                if study.row.revision != revision or not study.may_step:
                    return None
                step = self._begin(study)
            step.think(count)
            return step
        return None

    def think_if_quick(self, study: Study, count: int) -> Step | None:
        """As `think`, within a transaction, but only if the latest steps were all quick."""
        revision, search = self._cache.get(study.row.identity) or (None, None)
        if search and search.is_quick and revision == study.row.revision:
            step = self._begin(study)
            with suppress(Exception):  # The transaction goes on, and `think` meets the fault again.
                step.think(count)
                return step
        return None

    def step(self, name: str, revision: int, count: int) -> None:
        """Think, and store the step in a transaction of its own."""
        if step := self.think(name, revision, count):
            with self._transactions.writing(name) as study:
                is_stored = step.store(study)
            if is_stored:
                self.keep(study, step)

    def inside(self, name: str) -> OptimizerInfo:
        with self._containing_faults(name):
            with self._transactions.reading(name) as study:
                step, advice = self._begin(study), views.notes(study)
            info = views.optimizer_info(study.plan, step.look(), advice)
            # With no new results to observe, the optimizer still equals its stored state.
            if study.row.revision > study.row.first_revision and not len(step.results):
                self.keep(study, step)
            return info
        with self._transactions.reading(name) as study:
            raise ConflictError(study.row.paused)

    def keep(self, study: Study, step: Step) -> None:
        self._cache.put(study.row.identity, (study.row.revision, step.search))

    def forget(self, row: StudyRow) -> None:
        self._cache.take(row.identity)

    def _begin(self, study: Study) -> Step:
        revision, search = self._cache.take(study.row.identity) or (None, None)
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
            with self._transactions.writing(name) as study:
                study.row.paused = (
                    f"{rebuild.DAMAGED}: {quote(repr(error), 200)}. The trials are safe, and "
                    "resuming the study rebuilds the optimizer from them"
                )
