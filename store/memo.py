"""What one process has just written or decoded, kept to save reading it back."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

BUDGET_BYTES = 768 << 20

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class MemoKind(Generic[T]):
    """One kind of cached value. It fixes the values' type, and is a namespace for their keys."""

    bytes_of: Callable[[T], float]


class Memo:
    """A cache that takes nothing more once it is full.

    Every level reads all shards in turn, so evicting the oldest would make every read a miss.

    >>> names, memo = MemoKind[str](len), Memo()
    >>> memo.find_or_put(names, 1, lambda: "tea"), memo.pop(names, 1), memo.find(names, 1)
    ('tea', 'tea', None)
    """

    def __init__(self, budget: int | None = None) -> None:
        self._kept: dict[Hashable, tuple[Any, int]] = {}
        self._free = BUDGET_BYTES if budget is None else budget
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Memo"], tuple[()]]:
        """Pickle as an empty cache."""
        return Memo, ()

    def find(self, kind: MemoKind[T], key: Hashable) -> T | None:
        return cast("T | None", self._kept.get((kind, key), (None, 0))[0])

    def put(self, kind: MemoKind[T], key: Hashable, value: T) -> None:
        """Keep a value in place of the key's earlier one, if there is room."""
        size = int(kind.bytes_of(value))
        with self._lock:
            self._free += self._kept.pop((kind, key), (None, 0))[1]
            if size <= self._free:
                self._kept[kind, key] = value, size
                self._free -= size

    def find_or_put(self, kind: MemoKind[T], key: Hashable, make: Callable[[], T]) -> T:
        if (value := self.find(kind, key)) is None:
            self.put(kind, key, value := make())
        return value

    def pop(self, kind: MemoKind[T], key: Hashable) -> T | None:
        """Return a value for its last use, and free its room."""
        with self._lock:
            value, size = self._kept.pop((kind, key), (None, 0))
            self._free += size
        return cast("T | None", value)

    def clear(self) -> None:
        with self._lock:
            self._free += sum(size for _, size in self._kept.values())
            self._kept.clear()
