"""SHADE's memory of the step sizes F and crossover rates CR that led to gains."""

import numpy as np

from evotell.searches.scores import Floats
from evotell.searches.state import Stateful

SPREAD = 0.1


class Memory(Stateful):
    stored = "f cr slot"

    def __init__(self, size: int, f: float, cr: float) -> None:
        self.f = np.full(size, f)
        self.cr = np.full(size, cr)  # a slot that reaches 0 gives 0 from then on
        self.slot = 0

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """An F and a CR for each of `count` trials, around a random slot."""
        slots = rng.integers(len(self.f), size=count)
        cr = np.clip(rng.normal(self.cr[slots], SPREAD), 0, 1) * (self.cr[slots] > 0)
        f = np.zeros(count)
        while (redo := f <= 0).any():
            f[redo] = self.f[slots[redo]] + SPREAD * rng.standard_cauchy(redo.sum())
        return np.minimum(f, 1), cr

    def as_lists(self) -> dict[str, list[float]]:
        return {"f": self.f.tolist(), "cr": self.cr.tolist()}

    def learn(self, f: Floats, cr: Floats, gains: Floats) -> None:
        """Fill the next slot with the successes' means, weighted by their gains."""
        if not len(gains):
            return
        weights = gains / gains.max() if gains.max() > 0 else np.ones(len(gains))
        self.f[self.slot] = lehmer_mean(f, weights)
        if self.cr[self.slot] > 0:
            self.cr[self.slot] = lehmer_mean(cr, weights)
        self.slot = (self.slot + 1) % len(self.f)


def lehmer_mean(samples: Floats, weights: Floats) -> float:
    total = weights @ samples
    return float(weights @ samples**2 / total) if total > 0 else 0.0
