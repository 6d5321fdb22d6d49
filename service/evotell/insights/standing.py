"""How a study stands, beyond its state: whether anyone works on it, and what it has found."""

from dataclasses import dataclass

from evotell.store import studies as stored
from evotell.studies import Studies
from evotell.studies.core.study import Study
from evotell.studies.trials import views
from evotell_client.protocol import StudyInfo
from evotell_client.protocol.judging import Goal

QUIET_SECONDS = 10  # A worker that has told a result this lately may be between two trials.


@dataclass(frozen=True)
class Standing:
    info: StudyInfo
    goal: Goal
    lacks_workers: bool
    is_infeasible: bool  # of the best trial, or under noise of the repeats' mean

    @property
    def has_only_failures(self) -> bool:
        return bool(self.info.counts.failed) and not self.info.counts.complete

    @property
    def value(self) -> float | None:
        """Under noise, a single result may be lucky, so only the repeats' mean counts."""
        if self.info.noisy:
            return self.info.estimate.value if self.info.estimate else None
        return self.info.best.value if self.info.best else None

    @property
    def rank(self) -> tuple[bool, bool, int, float]:
        """Less is better. Studies that maximize come after those that minimize."""
        sign = self.goal.sign
        return self.value is None, self.is_infeasible, -sign, sign * (self.value or 0)


def standing(study: Study) -> Standing:
    info, row = views.study_info(study), study.row
    is_quiet = row.now - (row.last_result_at or 0) > QUIET_SECONDS
    lacks_workers = info.state == "running" and is_quiet and not study.live_leases()
    is_infeasible = info.best is not None and not info.best.feasible
    if info.estimate and row.estimate:
        is_infeasible = bool(row.estimate["broken"])
    return Standing(info, study.plan.goal, lacks_workers, is_infeasible)


def all_standings(studies: Studies) -> list[Standing]:
    """The newest study comes first."""
    with studies.database.read() as db:
        return [standing(studies.study(db, row)) for row in reversed(stored.find_all(db))]
