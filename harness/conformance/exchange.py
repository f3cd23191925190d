"""All that passes between the suite and one implementation, and the only way to wait for it.

Every wait has a deadline that nothing received can put off, and every list a limit.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from threading import Event
from typing import Any, TypeVar

from blockpost.harness.conformance.cases import BreachError, require
from blockpost.harness.conformance.options import Options
from blockpost.harness.conformance.process import Process
from blockpost.protocol.field.link import LAG_MS

LINES_KEPT = 30
MOST_UNREAD = 10_000
LONGEST_TEXT = 300
_SHOWN_BYTES = 64
_IDLE_S = 0.002

T = TypeVar("T")


class InterruptedSuiteError(Exception):
    pass


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]}..."


def in_hex(data: bytes) -> str:
    return data[:_SHOWN_BYTES].hex() + f"... ({len(data)} bytes)" * (len(data) > _SHOWN_BYTES)


class Exchange(ExitStack):
    """Closing it closes what the rig has opened."""

    def __init__(self, options: Options, stop: Event) -> None:
        super().__init__()
        self.options, self._stop = options, stop
        self.lag_ms = round(options.speed * LAG_MS)
        self.places = {"speed": f"{options.speed:g}"}  # for the command
        self.pumps: list[Callable[[], bool]] = []  # each says whether anything has come
        self.process: Process | None = None
        self._lines: deque[tuple[float, str, bytes, Callable[[bytes], str]]] = deque(maxlen=LINES_KEPT)
        self._since_s = time.monotonic()

    def real_s(self, railway_ms: float) -> float:
        return railway_ms / 1000 / self.options.speed

    def timer_s(self, railway_ms: int) -> float:
        """The longest that the implementation may make such a timeout."""
        return self.real_s(railway_ms + self.lag_ms)

    def note(self, way: str, data: bytes, describe: Callable[[bytes], str]) -> None:
        self._lines.append((time.monotonic(), way, data, describe))

    def forget(self) -> None:
        self._lines.clear()
        self._since_s = time.monotonic()

    def lines(self) -> list[str]:
        return [
            f"{at_s - self._since_s:7.3f} {way} {shortened(describe(data))}" + f"  [{in_hex(data)}]" * bool(data)
            for at_s, way, data, describe in self._lines
        ]

    def until(self, is_done: Callable[[], object], within_s: float) -> bool:
        deadline_s = time.monotonic() + within_s
        while not is_done():
            if self._stop.is_set():
                raise InterruptedSuiteError
            is_late = time.monotonic() > deadline_s
            if not sum(pump() for pump in self.pumps):
                if self.process and (death := self.process.death()):
                    raise BreachError("it to go on running", f"nothing more: {death}")
                time.sleep(_IDLE_S)
            if is_late:
                return bool(is_done())
        return True

    def wait(
        self,
        expected: str,
        is_done: Callable[[], object],
        received: Callable[[], str] = lambda: "nothing",
        more_s: float = 0,
        requirement: str | None = None,
    ) -> None:
        """For the usual timeout, and `more_s`."""
        within_s = self.options.timeout_s + more_s
        if not self.until(is_done, within_s):
            raise BreachError(expected, f"{received()} in {within_s:.3g} s", requirement)

    def rest(self, real_s: float) -> None:
        self.until(lambda: False, real_s)


class Inbox:
    """What has come from the implementation, decoded, and has not been looked at yet."""

    def __init__(self, exchange: Exchange, describe: Callable[[Any], str] = repr) -> None:
        self._exchange, self._describe = exchange, describe
        self.unread: deque[object] = deque()
        self.passed: deque[object] = deque(maxlen=MOST_UNREAD)  # over, by the last `expect`

    def add(self, item: object) -> None:
        require(len(self.unread) < MOST_UNREAD, "what was asked for", f"{MOST_UNREAD:,} messages that were not")
        self.unread.append(item)

    def expect(
        self,
        expected: str,
        kind: type[T],
        is_right: Callable[[T], object] = lambda _: True,
        never: Callable[[Any], object] = lambda _: False,
        more_s: float = 0,
        requirement: str | None = None,
    ) -> T:
        """Passes over whatever else comes, unless it should `never`. `requirement` is blamed if nothing comes."""
        found: list[T] = []
        self.passed.clear()

        def look() -> list[T]:
            while self.unread and not found:
                if isinstance(item := self.unread.popleft(), kind) and is_right(item):
                    found.append(item)
                elif never(item):
                    raise BreachError(expected, shortened(self._describe(item)))
                else:
                    self.passed.append(item)
            return found

        def received() -> str:
            alike = [item for item in self.passed if isinstance(item, kind)] or self.passed
            return f"only {shortened(self._describe(alike[-1]))}" if alike else "nothing"

        self._exchange.wait(expected, look, received, more_s, requirement)
        return found[0]
