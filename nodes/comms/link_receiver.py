"""The centre's end of a field link: checks each telegram, and mends gaps.

Missing telegrams are asked for again, so tracking goes on exactly where it left off. If the field cannot
repeat them, changes mean nothing until a full status has come.
"""

from collections.abc import Callable

from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.base.link_checks import BodyChecks
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.base.wiring import FIELD
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import AREA, GIVE_UP_AFTER_MS, OLDEST_MS, SILENCE_MS, Area, LinkEnd, News
from blockpost.protocol.field.telegram import TelegramError
from blockpost.topology.model.infrastructure import Infrastructure

MOST_REQUESTS_AT_ONCE = 8

Deliver = Callable[[int, telegram.Body, bool], None]  # stamp, body, and whether telegrams before it are lost


class LinkReceiver:
    def __init__(
        self,
        table: AreaTable,
        infrastructure: Infrastructure,
        pacing: Pacing,
        timers: TimerQueue,
        outbox: Outbox,
        deliver: Deliver,
        set_known: Callable[[bool], None],
    ) -> None:
        self._timers, self._outbox = timers, outbox
        self._deliver, self._set_known = deliver, set_known
        self._pacing, self._cycle_ms = pacing, infrastructure.equipment.cycle_ms
        self.link = LinkEnd(table.address, OLDEST_MS, BodyChecks(table, infrastructure.layout).from_field)
        self._needs_status = True
        self.area, self.is_known = Area.STARTING, False
        self.is_silent = False
        self._heard_ms = self._current_ms = self._timers.now_ms  # when it last heard, and last was in step
        self._is_mending = False
        self._progress_ms = self._timers.now_ms  # when it last had a telegram in order, or began to ask
        self._check_silence()

    def transmit(self, body: telegram.Body) -> None:
        self._outbox.messages.append((FIELD, self.link.wrap(self._timers.now_ms, body)))

    def restart(self, is_cold: bool) -> None:
        """The silence was its own, and is not held against the field."""
        self._heard_ms = self._progress_ms = self._current_ms = self._timers.now_ms
        if is_cold:
            self.link.join()
        self.transmit(telegram.StatusRequest())

    def receive(self, data: bytes) -> None:
        try:
            in_order = self.link.accept(self._timers.now_ms, data, self._pacing.lag_ms)
        except TelegramError as error:
            self._outbox.log("warning", "telegram rejected", cause=error.cause.value)
            return
        self._heard_ms, self.is_silent = self._timers.now_ms, False
        self._pass_on(in_order)
        if not self._is_mending and (self.link.has_gap or self._needs_status):
            self._progress_ms = self._timers.now_ms
            self._mend()

    def _pass_on(self, in_order: list[telegram.Telegram]) -> None:
        for _, _, stamp_ms, body in in_order:
            self._progress_ms = self._timers.now_ms
            if isinstance(body, telegram.Status):
                self._deliver(stamp_ms, body, self._needs_status)
                self._needs_status = False
            elif not self._needs_status or isinstance(body, telegram.Reply):
                self._deliver(stamp_ms, body, False)
        if in_order and not self._needs_status:
            self._current_ms = in_order[-1].stamp_ms
            if not self.is_known and not self.link.has_gap:
                self._learn(News.CURRENT)

    def _mend(self) -> None:
        is_too_long = self._timers.now_ms - self._progress_ms > GIVE_UP_AFTER_MS + self._pacing.lag_ms
        if self.link.is_gap_hopeless or is_too_long:
            while self.link.has_gap:
                self._outbox.log("warning", "telegrams lost for good")
                self._needs_status = True
                self._pass_on(self.link.skip_gap())
        self._is_mending = (self.link.has_gap or self._needs_status) and not self.is_silent
        if not self._is_mending:
            return
        requests: list[telegram.Body] = [*self.link.missing()[:MOST_REQUESTS_AT_ONCE]]
        for request in requests or [telegram.StatusRequest()]:
            self.transmit(request)
        if self._timers.now_ms - self._current_ms > SILENCE_MS + self._pacing.lag_ms:
            self._learn(News.BEHIND)
        self._timers.after(self._cycle_ms + 100 + self._pacing.lag_ms // 10, self._mend)

    def _check_silence(self) -> None:
        timeout_ms = SILENCE_MS + self._pacing.lag_ms
        if self._timers.now_ms < self._heard_ms + timeout_ms:
            self._timers.at(self._heard_ms + timeout_ms, self._check_silence)
            return
        self.is_silent = True
        self._learn(News.SILENT)
        self.transmit(telegram.StatusRequest())
        self._timers.after(timeout_ms, self._check_silence)

    def _learn(self, news: News) -> None:
        if (self.area, news) in AREA:
            self.area = AREA[self.area, news]
            self.is_known = self.area is Area.KNOWN
            self._outbox.log("info" if self.is_known else "error", f"area {self.area.value}")
            self._set_known(self.is_known)
