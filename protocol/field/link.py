"""One end of a field link: numbers what it sends, checks what it receives, and puts it back in order."""

from collections import Counter, deque
from collections.abc import Callable
from enum import Enum
from itertools import islice

from blockpost.protocol.field.telegram import (
    Body,
    Cause,
    Forgotten,
    RepeatRequest,
    Telegram,
    TelegramError,
    decode,
    encode,
)

STATUS_PERIOD_MS = 60_000
SILENCE_MS = 2 * STATUS_PERIOD_MS + 10_000
OLDEST_MS = 30_000
HISTORY = 4096  # telegrams that a sender can repeat, and that a receiver holds beyond a gap
MOST_REPEATED = 256  # for one request
GIVE_UP_AFTER_MS = 600_000  # of asking in vain for telegrams, while others arrive
COMMANDS_REMEMBERED = 4096  # so that one that comes again is not carried out again
LAG_MS = 2000  # real time that a busy machine may lose, by which timeouts are stretched
SEQUENCES = 1 << 16


class Area(Enum):
    """What the centre knows of an area."""

    STARTING = "starting"
    KNOWN = "known"
    UNKNOWN = "unknown"


class News(Enum):
    CURRENT = "a status is in, and nothing is missing"
    SILENT = "silence"
    BEHIND = "a gap that lasts"


AREA = {
    (Area.STARTING, News.CURRENT): Area.KNOWN,
    (Area.KNOWN, News.SILENT): Area.UNKNOWN,
    (Area.KNOWN, News.BEHIND): Area.UNKNOWN,
    (Area.UNKNOWN, News.CURRENT): Area.KNOWN,
}


class LinkEnd:
    def __init__(self, address: int, oldest_ms: int, check_body: Callable[[Body], None]) -> None:
        """`check_body` raises TelegramError for what this end's tables show to be wrong."""
        self._address, self._oldest_ms, self._check_body = address, oldest_ms, check_body
        self._history: deque[bytes] = deque(maxlen=HISTORY)
        self._numbered = 0
        self._expected = 0  # counts on past the wrap, as do `_forgotten` and the keys of `_held`
        self._forgotten: int | None = None  # what the peer last said it could not repeat
        self._held: dict[int, Telegram] = {}
        self._latest_stamp_ms = -1
        self._is_joining = False
        self.sent = 0
        self.rejected: Counter[str] = Counter()

    def wrap(self, now_ms: int, body: Body) -> bytes:
        data = encode((self._address, self._numbered % SEQUENCES, now_ms, body))
        self._history.append(data)
        self._numbered += 1
        self.sent += 1
        return data

    def join(self) -> None:
        """For an end that starts late: it goes on from the first number that it hears, and wants nothing before."""
        self._is_joining = True

    def repeat(self, request: RepeatRequest) -> list[bytes]:
        """Nothing, if the first one asked for is no longer in the history."""
        start = len(self._history) - (self._numbered - request.first) % SEQUENCES
        if start < 0:
            return []
        repeats = list(islice(self._history, start, start + min(request.count_wanted, MOST_REPEATED)))
        self.sent += len(repeats)
        return repeats

    def accept(self, now_ms: int, data: bytes, lag_ms: int = 0) -> list[Telegram]:
        """The telegrams that are now in order: none, after a gap. One that is rejected is only counted.

        A telegram may be `lag_ms` older than usual.
        """
        try:
            telegram = decode(data)
            position = self._place(now_ms, telegram, self._oldest_ms + lag_ms)
            self._check_body(telegram.body)
        except TelegramError as error:
            self.rejected[error.cause.value] += 1
            raise
        if telegram.stamp_ms > self._latest_stamp_ms:
            self._latest_stamp_ms = telegram.stamp_ms
        if isinstance(telegram.body, Forgotten):
            forgotten = self._expected + (telegram.body.first - self._expected) % SEQUENCES
            if forgotten < position:  # else it is about a gap that has closed since
                self._forgotten = forgotten
        if self._is_joining:
            self._expected, self._is_joining = position, False
        if position == self._expected and not self._held:
            self._expected += 1
            return [telegram]
        self._held[position] = telegram
        return self._release()

    def _place(self, now_ms: int, telegram: Telegram, oldest_ms: int) -> int:
        if telegram.address != self._address:
            raise TelegramError(Cause.ADDRESS)
        ahead = (telegram.sequence - self._expected) % SEQUENCES
        position = self._expected + ahead
        # A number from behind is a repeat, unless it is newer too: then the peer has started afresh.
        if position in self._held or (ahead >= SEQUENCES // 2 and telegram.stamp_ms <= self._latest_stamp_ms):
            raise TelegramError(Cause.SEQUENCE)
        if abs(now_ms - telegram.stamp_ms) > oldest_ms:
            fills_a_gap = position < max(self._held, default=0) and telegram.stamp_ms <= self._latest_stamp_ms
            if not fills_a_gap:
                raise TelegramError(Cause.AGE)
        return position

    def _release(self) -> list[Telegram]:
        in_order = []
        while self._expected in self._held:
            in_order.append(self._held.pop(self._expected))
            self._expected += 1
        return in_order

    @property
    def has_gap(self) -> bool:
        return bool(self._held)

    @property
    def is_gap_hopeless(self) -> bool:
        if not self._held:
            return False
        return self._forgotten == self._expected or max(self._held) - self._expected >= HISTORY

    def missing(self) -> list[RepeatRequest]:
        """A request for each run of missing telegrams, oldest first."""
        requests, start = [], self._expected
        for position in sorted(self._held):
            if position > start:
                requests.append(RepeatRequest(start % SEQUENCES, min(position - start, MOST_REPEATED)))
            start = position + 1
        return requests

    def skip_gap(self) -> list[Telegram]:
        """Gives up on the oldest missing telegrams, and returns those that were held behind them."""
        self._expected = min(self._held, default=self._expected)
        return self._release()
