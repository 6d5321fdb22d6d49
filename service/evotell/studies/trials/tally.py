"""Keeps a study's counts, and pauses it after too many failures."""

from evotell.store.trials import TrialRow
from evotell.studies.core.study import Study
from evotell_client.protocol.fields import quote


def count(study: Study, state: str, change: int = 1) -> None:
    if state == "complete":
        study.row.complete += change
    elif state == "failed":
        study.row.failed += change


def uses_patience(study: Study, trial: TrialRow) -> bool:
    """Only a trial that the present search has made in the hope of a gain does."""
    return trial.number >= study.row.changed_from and not (trial.probe or trial.for_slope)


def watch_failures(study: Study, error: str | None) -> None:
    row = study.row
    row.failure_streak = streak = 0 if error is None else row.failure_streak + 1
    if streak >= study.plan.spec.max_consecutive_failures and not row.paused:
        last = quote(" ".join((error or "").split()), 300)
        study.pause("failures", f"{streak} trials failed in a row, the last with {last}")
