"""`evotell try`: one simulation outside any study, with each output as it was read."""

import signal
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from evotell.cli import tables
from evotell.cli.connection import Source, connect
from evotell.cli.database import DEFAULT_DATABASE
from evotell.cli.steering import read_params
from evotell_client import EvotellError, InvalidRequestError, StudyInfo, Trial
from evotell_client.exchange import DEFAULT_URL
from evotell_client.flags import flag, with_settings
from evotell_client.protocol.descriptions import describe_amount
from evotell_client.protocol.fields import Params, as_text, printable, quote
from evotell_client.runner.reading.outputs import Finding
from evotell_client.runner.settings import overridden
from evotell_client.runner.simulator import Simulator
from evotell_client.runner.workplace import Workplace
from evotell_client.study_file import StudyFile, StudyFilePath, read_study_file

commands = typer.Typer()


@commands.command("try")
@with_settings
def try_out(
    file: StudyFilePath,
    values: Annotated[
        list[str] | None, typer.Argument(help="NAME=VALUE for any parameter.")
    ] = None,
    trial: Annotated[str | None, flag("Begin with this trial's parameters.", "N|best")] = None,
    *,
    source: Source,
) -> None:
    """Run one simulation, keep its files, and show what was read. It costs no budget."""
    described = read_study_file(file)
    options = overridden(described.simulator, described.simulator, ())
    options = replace(options, keep="all", retries=0)
    info = _as_created(described)
    base = _stored_trial(source, described, trial) if trial else None
    info = info.model_copy(update={"seed": base[0]}) if base else info
    given = (base[1].params if base else {}) | read_params(values or [], info.parameters)
    params, inactive = _complete(info, given)

    workplace = Workplace(f"{info.name}/try", options, [file, Path(DEFAULT_DATABASE)])
    simulator = Simulator(info, options, workplace)
    number, seed = (base[1].number, base[1].seed) if base else (0, None)
    rows = ([n, as_text(v) + " (inactive)" * (n in inactive)] for n, v in params.items())
    tables.print_table(["Parameter", "Value"], rows)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        done = simulator.evaluate(
            Trial(
                id=0,
                number=number,
                params=params,
                lease_expires_at=None,
                seed=seed,
                inactive=inactive,
            )
        )
    finally:
        workplace.close()
    assert done.directory
    typer.echo()
    findings = list(simulator.outputs.find(done.directory))
    tables.print_table(["Output", "Read", "From", "Line"], (r for f in findings for r in _rows(f)))
    if taken := list(_tables_read(findings, described)):
        typer.echo()
        tables.print_table(["Table for", "In", "Taken"], taken)
    typer.echo(f"\nIts files are in {done.directory}")
    if done.has_failed:
        lines = [
            *(done.judgement.error or "").splitlines(),
            done.advice.text if done.advice else "",
        ]
        raise EvotellError("\n".join(map(printable, lines)).strip())
    typer.echo(printable(f"Result: {done.summary}"))


def _as_created(file: StudyFile) -> StudyInfo:
    """The service checks the file, in a database that is then thrown away."""
    from evotell.library.connection import connect

    with connect() as client:
        return file.create(client).info()


def _stored_trial(source: Source, file: StudyFile, which: str) -> tuple[int, Trial]:
    """With its study's seed. If no server is named, it is looked for where `run` stores it."""
    if which != "best" and not which.isdecimal():
        raise InvalidRequestError(f"--trial must be a number or best, got {quote(which)}")
    if source.url == DEFAULT_URL and not source.database and Path(DEFAULT_DATABASE).exists():
        source = replace(source, database=DEFAULT_DATABASE)
    with connect(source) as client:
        study = client.study(file.spec.name)
        info = study.info()
        trial = info.best if which == "best" else study.trial(int(which))
    if trial is None:
        raise InvalidRequestError(f"the study {info.name} has no best trial yet")
    return info.seed, trial


def _complete(info: StudyInfo, given: Params) -> tuple[Params, list[str]]:
    """What is not given is taken from the first start point, or else from the centre.

    It returns the inactive names too.
    """
    from evotell.domain import Domain

    space = Domain.of(info)
    usual = space.params(space.centre().tolist()) | (info.start[0] if info.start else {})
    try:
        params = space.locate(usual | given)[1]
    except ValueError as error:
        raise InvalidRequestError(str(error)) from None
    return params, space.inactive(params)


def _tables_read(findings: list[Finding], described: StudyFile) -> Iterator[list[object]]:
    for finding in findings:
        if not isinstance(finding.outcome, str) and finding.outcome.span:
            yield [finding.name, finding.file, finding.outcome.span]
    for source in described.sources:
        gaps = f"; gaps: {source.gaps}" if source.gaps else ""
        yield [source.what, source.file, f"{source.span}{gaps}"]


def _rows(finding: Finding) -> Iterator[list[str]]:
    name, found, file = finding.name or "value", finding.outcome, str(finding.file)
    if isinstance(found, str):
        yield [name, "nothing", file, found]
        return
    line = " ".join(found.line.split())[:200]
    if isinstance(found.amount, dict):
        yield from ([key, quote(item, 60), file, line[:60]] for key, item in found.amount.items())
    elif isinstance(found.amount, list):
        yield [name, describe_amount([*found.amount]), file, line]
    else:
        yield [name, str(found.amount), file, line]
