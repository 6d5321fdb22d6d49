"""Replaces a study's search after a correction, and keeps the user's start points."""

from evotell.studies.core import succession
from evotell.studies.core.study import Study
from evotell.studies.trials import enqueued


def replace_search(old: Study, new: Study, *, keeps_lessons: bool) -> None:
    """The user's start points that have not been handed out are enqueued, and so are new ones."""
    start = succession.unused_user_start(old)
    known = [old.plan.earlier | new.plan.earlier | params for params in old.plan.spec.start]
    start += [params for params in new.plan.spec.start if params not in known]
    succession.begin(old, new.plan, keeps_lessons=keeps_lessons)
    enqueued.add(new, start)
