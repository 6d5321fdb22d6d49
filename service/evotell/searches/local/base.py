"""What a local search does beyond any other search."""

from abc import abstractmethod

from evotell.searches.base import Optimizer, OptionsT
from evotell.searches.results import Results


class LocalSearch(Optimizer[OptionsT]):
    """It proposes nothing while it waits for results, or once it is done."""

    @property
    @abstractmethod
    def is_done(self) -> bool: ...

    @property
    @abstractmethod
    def is_promising(self) -> bool:
        """Whether its next points are likely to be worth more than those of any other search."""

    @property
    @abstractmethod
    def minimum(self) -> Results:
        """The best result at which it has converged, if there is one."""

    @abstractmethod
    def restart(self, best: Results) -> None:
        """Descend once more from another point, for as long as that may beat `best`."""
