from collections.abc import Callable
from typing import Any

from blockpost.ext.kernel.timer_queue import TimerQueue

TIMER: str

class InputRecorder:
    node: Any
    sent_crc: int
    received: int
    sent: int
    tap: Callable[[int, str, bool, bytes], None] | None  # time, peer, whether it is coming in, message
    def __init__(
        self, node: Any, record: Callable[[tuple[int, int, str, bytes]], object], script: TimerQueue
    ) -> None: ...
    def due_ms(self) -> int: ...
    def note_input(self, now_ms: int, source: str, data: bytes) -> None: ...
    def wake(self, now_ms: int) -> None: ...
    def receive(self, now_ms: int, peer: str, data: bytes) -> None: ...
    def take_messages(self) -> list[tuple[str, bytes]]: ...
