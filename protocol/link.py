"""One end of a field link: numbers what it sends, and checks what it receives."""

from collections import Counter
from collections.abc import Callable

from blockpost.protocol.telegram import Body, Cause, Telegram, TelegramError, decode, encode

STATUS_PERIOD_MS = 60_000
SILENCE_MS = 2 * STATUS_PERIOD_MS + 10_000
OLDEST_MS = 30_000
_SEQUENCES = 1 << 16


class LinkEnd:
    def __init__(self, address: int, oldest_ms: int, check_body: Callable[[Body], None]) -> None:
        """`check_body` raises TelegramError for what this end's tables show to be wrong."""
        self._address, self._oldest_ms, self._check_body = address, oldest_ms, check_body
        self._expected = 0
        self._latest_stamp_ms = -1
        self.sent = 0
        self.rejected: Counter[str] = Counter()

    def wrap(self, now_ms: int, body: Body) -> bytes:
        data = encode(Telegram(self._address, self.sent % _SEQUENCES, now_ms, body))
        self.sent += 1
        return data

    def accept(self, now_ms: int, data: bytes) -> tuple[Telegram, bool]:
        """The telegram, and whether any before it are missing. One that is rejected is only counted."""
        try:
            telegram = decode(data)
            if telegram.address != self._address:
                raise TelegramError(Cause.ADDRESS)
            skipped = (telegram.sequence - self._expected) % _SEQUENCES
            # A number from behind is a repeat, unless it is newer too: then the peer has started afresh.
            if skipped >= _SEQUENCES // 2 and telegram.stamp_ms <= self._latest_stamp_ms:
                raise TelegramError(Cause.SEQUENCE)
            if abs(now_ms - telegram.stamp_ms) > self._oldest_ms:
                raise TelegramError(Cause.AGE)
            self._check_body(telegram.body)
        except TelegramError as error:
            self.rejected[error.cause.value] += 1
            raise
        self._expected = (telegram.sequence + 1) % _SEQUENCES
        self._latest_stamp_ms = max(self._latest_stamp_ms, telegram.stamp_ms)
        return telegram, skipped > 0
