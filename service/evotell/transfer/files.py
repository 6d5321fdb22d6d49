"""Results in and out, as CSV. Both read the trials in pages, and an import then commits once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

from evotell.store import trials
from evotell.store.trials import TrialRow
from evotell.studies.core.plan import Plan
from evotell.studies.core.study import Study
from evotell.studies.errors import ConflictError, InvalidError, NotFoundError
from evotell.studies.service import Studies
from evotell.studies.trials import results, views
from evotell.transfer.row_reader import RowReader
from evotell.transfer.row_writer import RowWriter
from evotell_client.protocol import ImportReply, limits
from evotell_client.protocol.columns import Columns, is_left_out
from evotell_client.protocol.fields import Params, quote
from evotell_client.protocol.judging import Judgement
from evotell_client.protocol.parameters import choice_key
from evotell_client.sheets.table import MissingColumnError

_CELLS_AT_ONCE = 10_000
_IDENTIFYING = ("params", "value", "misfit", "outputs", "state", "withdrawn")


def export_csv(studies: Studies, name: str) -> Iterator[str]:
    """The trials that there are now. However slowly they are read, nothing is held meanwhile."""
    with studies.reading(name) as study:
        pass
    metrics: dict[str, None] = {}
    has_outside = False
    for row in chain.from_iterable(_pages(studies, study, "metrics", "outside")):
        has_outside |= bool(row.outside)
        if row.metrics and len(metrics) < limits.METRIC_COLUMNS:
            metrics |= dict.fromkeys(row.metrics)
    plan, names = study.plan, islice(metrics, limits.METRIC_COLUMNS)
    has_withdrawn = study.row.withdrawn > 0
    columns = Columns(plan.spec, names, has_withdrawn=has_withdrawn, has_outside=has_outside)
    writer = RowWriter(plan, columns)
    pages = _pages(studies, study)
    rows = (writer.rows(views.trial_record(plan, row) for row in page) for page in pages)
    return chain([writer.header()], rows)


def import_csv(
    studies: Studies, name: str, data: bytes, decimal: str | None, columns: Sequence[str]
) -> ImportReply:
    """A result that the file has n times is added until the study has it n times."""
    with studies.reading(name) as before:
        pass
    try:
        reader = RowReader(before.plan, data, decimal, dict(map(_split, columns)))
        found = list(reader)
    except MissingColumnError as error:
        advice = "name the file's own with --column OURS=THEIRS"
        if any(map(is_left_out, before.plan.spec.outputs)):
            advice += f". An export leaves out a series of over {limits.SHORT_SERIES} numbers"
        raise InvalidError(f"{error}; {advice}") from None
    except ValueError as error:
        raise InvalidError(str(error)) from None
    keys = [_key(before.plan, item.params, item.judgement) for item in found]
    missing = Counter(keys)
    for page in _pages(studies, before, *_IDENTIFYING):
        _strike_off(missing, before.plan, page)

    with studies.writing(name) as study:
        _check_same(study, before)
        if study.plan.spec != before.plan.spec:
            raise ConflictError(f"the study {name} was changed meanwhile; import the file again")
        since = (before.trial_count, study.trial_count)
        _strike_off(missing, study.plan, trials.span(study.db, study.row.id, *since, *_IDENTIFYING))
        new = []
        for key, item in zip(keys, found, strict=True):
            if missing[key] > 0:
                missing[key] -= 1
                new.append(item)
        results.add_imported(study, new)
    studies.recommend(study)
    return ImportReply(
        added=len(new),
        duplicates=len(found) - len(new),
        skipped=reader.skipped,
        warnings=list(reader.warnings.values()),
    )


def _split(column: str) -> tuple[str, str]:
    ours, equals, theirs = column.partition("=")
    if not equals:
        raise ValueError(f"column: must look like OURS=THEIRS, got {quote(column)}")
    return ours, theirs


def _key(plan: Plan, params: Params, result: Judgement | TrialRow) -> tuple[Any, ...]:
    objectives = [result.value]
    if plan.goal.has_front:
        objectives = [o.of(result.outputs or {}, result.misfit) for o in plan.goal.objectives]
    return *objectives, *(choice_key(params[name]) for name in sorted(params))


def _strike_off(missing: Counter[tuple[Any, ...]], plan: Plan, rows: Sequence[TrialRow]) -> None:
    for row in rows:
        if (
            row.state != "running"
            and not row.withdrawn
            and (key := _key(plan, views.params_of(plan, row), row)) in missing
        ):
            missing[key] -= 1


def _pages(studies: Studies, first: Study, *columns: str) -> Iterator[Sequence[TrialRow]]:
    size = _CELLS_AT_ONCE // max(len(first.plan.domain.axes), 10)
    for start in range(0, first.trial_count, size):
        with studies.reading(first.row.name) as study:
            _check_same(study, first)
            stop = min(start + size, first.trial_count)
            page = trials.span(study.db, study.row.id, start, stop, *columns)
        yield page


def _check_same(study: Study, first: Study) -> None:
    if study.row.id != first.row.id:
        raise NotFoundError(f"the study {study.row.name} was deleted meanwhile")
