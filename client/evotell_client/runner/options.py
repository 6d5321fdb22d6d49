"""The runner's settings. Each is a key of a study file's `[simulator]`, and most are flags too."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import typer
from pydantic import model_validator

from evotell_client.flags import flag, switch
from evotell_client.protocol import Output
from evotell_client.protocol.fields import quote
from evotell_client.sheets.keys import CheckedColumn, SeriesKeys

Keep = Literal["all", "best", "failed", "none"]
Take = Literal["first", "last", "min", "max", "max_abs", "mean", "sum", "all"]


class Read(SeriesKeys):
    """Where an output is found. With neither a pattern nor a column, it is the last line."""

    file: Path | None = None
    pattern: str | None = None
    column: CheckedColumn | None = None
    take: Take | None = None
    over: Literal["mean", "sum", "min", "max"] | None = None  # of the cases' numbers
    case: str | None = None  # the only one that it is read from

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pattern is not None and self.column is not None:
            raise ValueError("give either a pattern or a column")
        if self.take and not (self.pattern or self.column):
            raise ValueError("take needs a pattern or a column")
        for key in sorted(self.model_fields_set & SeriesKeys.model_fields.keys()):
            if self.column is None:
                raise ValueError(f"{key} needs a column")
        if self.over and (self.case or self.is_series):
            raise ValueError("over joins one number from each case, so it takes no case or series")
        if self.at and self.take not in (None, "all"):
            raise ValueError(
                f"at is for a whole series, and take = {quote(self.take)} gives a number"
            )
        return self

    @property
    def is_series(self) -> bool:
        """Within one simulation."""
        return self.take == "all" or (self.column is not None and self.take is None)

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        """A deck's digest is made of this, and must not change with keys that are not given."""
        unset = {*SeriesKeys.model_fields, "over", "case"} - self.model_fields_set
        return (pair for pair in super().__repr_args__() if pair[0] not in unset)


def _seconds(text: str, least: float = 0.001) -> Any:
    return flag(text, "SECONDS", min=least, max=1e9)


@dataclass(frozen=True, kw_only=True)
class RunnerOptions:
    command: Annotated[
        list[str] | None, typer.Argument(help="The simulator's command line, after --.")
    ] = None
    jobs: Annotated[int, flag("How many simulations run at once.", "N", min=1)] = 1
    timeout: Annotated[float | None, _seconds("End a simulation after this long.")] = None
    retries: Annotated[int, flag("How often to run a failed simulation again.", "N", min=0)] = 0
    retry_delay: Annotated[float, _seconds("The wait before a retry; it doubles each time.", 0)] = 2
    linger: Annotated[float, _seconds("The wait for processes that outlive the command.", 0)] = 10
    template: Annotated[Path | None, flag("Files to fill in and copy for each trial.", "DIR")] = (
        None
    )
    link: Annotated[list[str] | None, flag("Link these files of the template.", "GLOB")] = None
    shared: Annotated[list[Path] | None, flag("All trials may write to this.", "PATH")] = None
    output: Annotated[Path | None, flag("Read the result from this file.", "FILE")] = None
    value: Annotated[str | None, flag("Take the last match, not the last line.", "REGEX")] = None
    keep: Annotated[Keep, flag("Which trials' directories stay; best includes failed.")] = "best"
    workdir: Annotated[Path, flag("Where trials run, and results wait for the server.", "DIR")] = (
        Path(".evotell")
    )
    max_trials: Annotated[int | None, flag("Stop after this many trials.", "N", min=1)] = None
    max_time: Annotated[float | None, _seconds("Start no trial likely to end later.")] = None
    stop_early: Annotated[
        bool, switch("--stop-early", "End a trial at the first case that breaks a limit.")
    ] = False
    poll: Annotated[float, _seconds("The least time between two questions to Slurm.", 0.1)] = 5
    keep_going: Annotated[bool, switch("--keep-going", "Blame every failure on its point.")] = False
    keep_results: Annotated[
        bool, switch("--keep-results", "The deck has changed, but its results still hold.")
    ] = False
    withdraw_results: Annotated[
        bool, switch("--withdraw-results", "If the deck has changed, withdraw all trials so far.")
    ] = False
    # No flag gives these:
    later_commands: tuple[list[str], ...] = ()
    read: dict[str, Read] = field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    slurm: dict[str, Any] | None = None  # the long options of sbatch
    folder: Path = Path()  # to which the paths in the commands are relative

    def labels(self, outputs: Iterable[Output]) -> dict[str, list[str]]:
        """The cases, for each of these outputs that has a number for each."""
        reads = ((output.name, self.read.get(output.name, Read())) for output in outputs)
        names = [name for name, read in reads if not (read.over or read.case or read.is_series)]
        return {name: list(self.cases) for name in names if self.cases}

    @property
    def commands(self) -> list[list[str]]:
        return [self.command or [], *self.later_commands]
