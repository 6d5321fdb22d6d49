"""What an evaluator gives the worker for a trial."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from evotell_client.protocol import Result, Trial


@dataclass(frozen=True)
class Evaluation:
    result: Result
    advice: str | None = None  # what to mend, if the failure looks like a fault of the set-up
    directory: Path | None = None  # where its files are kept

    @property
    def cause(self) -> str:
        """The failure in one line: its first line and its last."""
        first, *rest = (self.result.error or "").splitlines() or [""]
        place = f" (see {self.directory})" if self.directory else ""
        return ": ".join([first, *rest[-1:]]) + place


Evaluator = Callable[[Trial], Evaluation]
