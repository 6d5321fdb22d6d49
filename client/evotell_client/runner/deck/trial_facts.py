"""What a simulation is told of its trial besides the parameters: its number, slot and seed."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from evotell_client.protocol import Int, Trial
from evotell_client.protocol.seeds import LARGEST_SEED, seed_for

VARIABLES = {
    "trial.number": "EVOTELL_TRIAL",
    "trial.slot": "EVOTELL_SLOT",
    "trial.seed": "EVOTELL_SEED",
}
# A placeholder's format is tried out on these bounds.
PLACEHOLDERS = [
    Int("trial.number", 0, 1),
    Int("trial.slot", 0, 1),
    Int("trial.seed", 1, LARGEST_SEED),
]


class Slots:
    """Gives each running simulation the lowest number that no other has."""

    def __init__(self) -> None:
        self._taken: set[int] = set()
        self._lock = threading.Lock()

    @contextmanager
    def take(self) -> Iterator[int]:
        with self._lock:
            self._taken.add(slot := next(n for n in count() if n not in self._taken))
        try:
            yield slot
        finally:
            self._taken.discard(slot)


def trial_facts(study_seed: int, trial: Trial, slot: int) -> dict[str, int]:
    """Only a noisy study hands out seeds. In any other, each trial has one of its own."""
    seed = seed_for(study_seed, trial.number) if trial.seed is None else trial.seed
    return dict(zip(VARIABLES, (trial.number, slot, seed), strict=True))
