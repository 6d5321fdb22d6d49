"""What a process remembers between calls. The database stays the only truth."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """Keeps the items that were put last, for any number of threads."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._items: OrderedDict[Hashable, T] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> T | None:
        return self._items.get(key)

    def take(self, key: Hashable) -> T | None:
        """Get an item to change it: whoever fails to put it back leaves nothing stale behind."""
        with self._lock:
            return self._items.pop(key, None)

    def put(self, key: Hashable, item: T) -> None:
        with self._lock:
            self._items[key] = item
            if len(self._items) > self._size:
                self._items.popitem(last=False)
