"""A study without an objective. It has no best trial, and all its results are its answer."""

from collections.abc import Sequence

from evotell.store import trials
from evotell.store.trials import Order, TrialRow
from evotell.studies.core.answer import Answer, Ranked, Verdict
from evotell.studies.core.study import Study


class Survey(Answer):
    def rank(self, study: Study, results: Sequence[Ranked]) -> set[int]:
        return set()

    def trials(self, study: Study, after: int, limit: int) -> Sequence[TrialRow]:
        return []

    def usefulness(self, study: Study) -> Order:
        return trials.LATEST_FIRST

    def verdict(self, study: Study) -> Verdict:
        return Verdict(None)
