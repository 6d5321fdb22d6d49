"""Studies as text for a person. Users' text is never read as markup or as a control code."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Column, Table

from evotell_client import Choice, StudyInfo
from evotell_client.protocol import Parameter
from evotell_client.protocol.fields import printable, quote


def print_status(info: StudyInfo) -> None:
    _console().print(
        printable(f"{info.name}: {_state(info)}, {_progress(info)} trials"), soft_wrap=True
    )


def print_studies(studies: Sequence[StudyInfo]) -> None:
    if not studies:
        _console().print("No studies yet. Make one with: evotell create STUDY.toml")
        return
    print_table(
        ["Study", "State", "Algorithm", "Trials", "Failed", "Best"],
        ([s.name, s.state, s.algorithm, _progress(s), s.counts.failed, _best(s)] for s in studies),
    )


def print_study(info: StudyInfo) -> None:
    counts, best = info.counts, info.best
    facts: list[list[object]] = [
        ["State", _state(info)],
        ["Algorithm", f"{info.algorithm}, seed {info.seed}"],
        ["Trials", f"{_progress(info)}; {counts.running} running, {counts.failed} failed"],
        ["Best", f"{_best(info)} ({info.direction})" + (f", trial {best.number}" if best else "")],
    ]
    if best:
        facts += [[name, amount] for name, amount in (best.constraints | best.metrics).items()]
    print_table(["Study", info.name], facts)
    _console().print()
    print_table(
        ["Parameter", "Best", "Range"],
        ([p.name, best.params[p.name] if best else "-", _range(p)] for p in info.parameters),
    )


def _state(info: StudyInfo) -> str:
    return f"{info.state} ({info.reason})" if info.reason else info.state


def _progress(info: StudyInfo) -> str:
    return f"{info.done}/{info.budget}" + (f" + {info.imported} imported" if info.imported else "")


def _best(info: StudyInfo) -> str:
    if info.best is None:
        return "-"
    return f"{info.best.value:.8g}" + ("" if info.best.feasible else " (infeasible)")


def _range(parameter: Parameter) -> str:
    if isinstance(parameter, Choice):
        return quote(parameter.choices)
    scale = ", log" if parameter.log else ""
    step = f", step {parameter.step}" if parameter.step else ""
    return f"{parameter.low} to {parameter.high}{scale or step}"


def print_table(headers: list[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*(Column(h, overflow="fold") for h in headers), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    _console().print(table)


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 10_000  # A pipe gets whole lines.
    return console
