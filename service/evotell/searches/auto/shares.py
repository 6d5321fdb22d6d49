"""Shares the trials among the searches of a portfolio, by what each has gained lately.

This is probability matching (Thierens, 2005), with credits in place of random draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from evotell.searches.scores import VALUE, VIOLATION, Floats, Scores, failed
from evotell.searches.state import Stateful

FLOOR = 0.3  # the evidence for a search without gains; the best search has 1 more


@dataclass
class Account(Stateful):
    """A search earns its share of each trial as credit, and pays 1 for each trial of its own."""

    window: int  # the trials that it needs to show a gain
    credit: float = 0.0
    gains: list[float] = field(default_factory=list)  # of the latest window
    turn: int = 0  # the trials that are left of it

    def record(self, gains: Floats) -> None:
        self.gains = (self.gains + gains[-self.window :].tolist())[-self.window :]

    def earn(self, share: float, workers: int) -> bool:
        """Whether it has the turn. A turn begins when it has credit, and lasts for a window."""
        self.credit = min(self.credit + share * workers, workers)
        if self.credit > 0 and not self.turn:
            self.turn = self.window
        return self.turn > 0

    def pay(self, trials: int) -> None:
        self.credit, self.turn = self.credit - trials, max(self.turn - trials, 0)


def shares(accounts: Sequence[Account], weights: Sequence[float]) -> list[float]:
    """Each search's share of the workers that the searches before it leave."""
    rates = [sum(gain / account.window for gain in account.gains) for account in accounts]
    best = max(rates) or 1
    claims = [weight * (FLOOR + rate / best) for weight, rate in zip(weights, rates, strict=True)]
    return [claim and claim / sum(claims[place:]) for place, claim in enumerate(claims)]


def gains_over(record: Scores, scores: Scores) -> Floats:
    """By how much each score lowers the record: its violation, or else its value."""
    if not len(record) or failed(record).any():
        return np.zeros(len(scores))
    column = VIOLATION if record[0, VIOLATION] else VALUE
    numbers = np.where(scores[:, VIOLATION] > record[0, VIOLATION], np.inf, scores[:, column])
    records = np.minimum.accumulate(np.append(record[0, column], numbers)) / 4  # against overflow
    return np.asarray(records[:-1] - records[1:])
