"""Beyond the paper: shares trials out between the groups, and plain crossover, by what they gain.

Each of these ways has a memory of its own, since a step size that suits one group of two
variables does not suit another of nine.
"""

import math

import numpy as np

from evotell.searches.papers.shade.memory import Memory
from evotell.searches.scores import Floats, Indices, Mask
from evotell.searches.state import Stateful

RESERVED = 0.3  # the share of trials given out regardless of gains, so that no way starves
RESERVED_FOR_PLAIN = 0.25  # of that share
HORIZON = 2000  # trials, over which a gain fades by a factor of e


class Allocation(Stateful):
    """Way g crosses over group g. The last way is plain crossover."""

    stored = "memories gains tries"

    def __init__(self, memories: list[Memory]) -> None:
        self.memories = memories
        self.gains = np.zeros(len(memories))
        self.tries = np.zeros(len(memories))

    def shares(self) -> Floats:
        groups = len(self.memories) - 1
        reserved: Floats = np.append(
            np.full(groups, (1 - RESERVED_FOR_PLAIN) / groups), RESERVED_FOR_PLAIN
        )
        rates = self.gains / np.maximum(self.tries, 1e-9)
        earned: Floats = rates / rates.sum() if rates.sum() > 1e-300 else reserved
        return RESERVED * reserved + (1 - RESERVED) * earned

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Indices, Floats, Floats]:
        """A way, an F and a CR for each of `count` trials."""
        ways = rng.choice(len(self.memories), count, p=self.shares())
        f, cr = np.empty(count), np.empty(count)
        for way in sorted(set(ways.tolist())):
            chosen = ways == way
            f[chosen], cr[chosen] = self.memories[way].draw(rng, int(chosen.sum()))
        return ways, f, cr

    def learn(self, ways: Indices, f: Floats, cr: Floats, success: Mask, gains: Floats) -> None:
        for way in sorted(set(ways[success].tolist())):
            won = success & (ways == way)
            self.memories[way].learn(f[won], cr[won], gains[won])
        fading, count = math.exp(-len(ways) / HORIZON), len(self.memories)
        self.gains = fading * self.gains + np.bincount(ways, gains * success, count)
        self.tries = fading * self.tries + np.bincount(ways, minlength=count)
