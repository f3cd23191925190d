"""Timers as plain data: a time, a kind and the index of an element. Each kind and element has at most one."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Generic, TypeVar

from blockpost.nodes.base.node import Timer, TimerQueue

K = TypeVar("K", bound=IntEnum)


class KeyedTimers(Generic[K]):
    def __init__(self, queue: TimerQueue, handler: Callable[[K, int], None]) -> None:
        self._queue, self._handler = queue, handler
        self._pending: dict[tuple[K, int], Timer] = {}

    @property
    def now_ms(self) -> int:
        return self._queue.now_ms

    def at(self, at_ms: int, kind: K, index: int) -> None:
        """It replaces any that is pending."""
        self.cancel(kind, index)
        self._pending[kind, index] = self._queue.at(at_ms, partial(self._go_off, kind, index))

    def after(self, wait_ms: int, kind: K, index: int) -> None:
        self.at(self._queue.now_ms + wait_ms, kind, index)

    def cancel(self, kind: K, index: int) -> None:
        if timer := self._pending.pop((kind, index), None):
            timer.cancel()

    def due_ms(self, kind: K, index: int) -> int | None:
        timer = self._pending.get((kind, index))
        return timer.at_ms if timer else None

    def _go_off(self, kind: K, index: int) -> None:
        del self._pending[kind, index]
        self._handler(kind, index)
