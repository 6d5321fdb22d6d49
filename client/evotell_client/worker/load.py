"""Has a worker take a new trial whenever it could start a simulation, and no sooner."""

import threading


class Load:
    """Counts the simulations of each thread's trial that have not ended. A new trial has `each`."""

    def __init__(self, most: int, each: int = 1) -> None:
        self._most, self._each = most, each
        self._counts: dict[int, int] = {}
        self._changed = threading.Condition()

    def claim(self, seconds: float) -> bool:
        """For this thread's next trial, if there is room within this time."""
        with self._changed:
            self.set(0)
            has_room = self._changed.wait_for(
                lambda: sum(self._counts.values()) < self._most, seconds
            )
            self._counts[threading.get_ident()] = self._each * has_room
            return has_room

    def set(self, count: int) -> None:
        with self._changed:
            self._counts[threading.get_ident()] = count
            self._changed.notify_all()
