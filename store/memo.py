"""What one process has just written or decoded, kept to save reading it back."""

import threading
from typing import Any

BUDGET_BYTES = 768 << 20


class Memo:
    """A cache that takes nothing more once it is full.

    Every level reads all shards in turn, so evicting the oldest would make every read a miss.
    """

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Any, int]] = {}
        self._free = BUDGET_BYTES
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        """Nothing kept travels to another process."""
        return Memo, ()

    def keep(self, name: str, value: Any, size: float) -> None:
        with self._lock:
            if size <= self._free and name not in self._kept:
                self._kept[name] = value, int(size)
                self._free -= int(size)

    def get(self, name: str) -> Any:
        return self._kept.get(name, (None, 0))[0]

    def take(self, name: str) -> Any:
        with self._lock:
            value, size = self._kept.pop(name, (None, 0))
            self._free += size
        return value

    def clear(self) -> None:
        for name in list(self._kept):
            self.take(name)
