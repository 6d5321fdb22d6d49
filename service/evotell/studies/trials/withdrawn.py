"""Makes trials stop counting."""

from collections.abc import Sequence

from evotell.store import trials
from evotell.store.trials import TrialRow
from evotell.studies.core.study import Study
from evotell.studies.trials import tally

_WITHDRAWN = {"withdrawn": True, "state": "failed"}
_CLEARED = dict.fromkeys(("violation", "improved", "front", "cell", "lease_expires_at", "ask_key"))


def mark(study: Study, rows: Sequence[TrialRow]) -> None:
    """If the search or the answer may rest on one of them, the caller corrects those."""
    row = study.row
    for trial in rows:
        tally.count(study, trial.state, -1)
        if trial.id == study.best_id:
            study.answer.reopen(study)
        if trial.lease_seconds:  # It was handed out, and not imported.
            row.spent, row.unplanned = row.spent - 1, row.unplanned - 1
            study.count_levels([trial.level], -1)
        else:
            row.imported -= 1
    row.withdrawn += len(rows)
    trials.change(study.db, [{"trial": trial.id, **_WITHDRAWN, **_CLEARED} for trial in rows])
