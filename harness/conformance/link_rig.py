"""The suite's end of a field link, whichever end that is. It checks all that it hears, and can send anything."""

import time
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import Any
from zlib import crc32

from msgspec.structs import replace

from blockpost.analysis.captures.decoding import describe_telegram
from blockpost.harness.conformance.cases import Rig, require
from blockpost.harness.conformance.exchange import Exchange, Inbox, in_hex
from blockpost.nodes.base.elements import area_tables
from blockpost.nodes.base.link_checks import BodyChecks
from blockpost.protocol.field import layouts, telegram
from blockpost.protocol.field.link import HISTORY, OLDEST_MS, SEQUENCES
from blockpost.protocol.field.telegram import Body, Telegram, TelegramError
from blockpost.runtime.links.carrier import address_text, free_ports
from blockpost.runtime.links.ends import open_centre_end, open_field_end
from blockpost.runtime.links.model import LOOPBACK, Link
from blockpost.topology.model.scenario import Scenario

HEADER = layouts.packing(layouts.HEADER)
GREETING_S = 0.3  # how long the other end is given to speak first, and so to say what time it is

Sign = Callable[[Any], object]  # knows the effect of a telegram when it comes


def altered(data: bytes, body: Callable[[bytes], bytes] = bytes, /, **header: int) -> bytes:
    """With another body or other values in its header, and a CRC that is right."""
    values = dict(zip((field.name for field in layouts.HEADER), HEADER.unpack_from(data), strict=True))
    changed = body(data[HEADER.size : -4])
    unsealed = HEADER.pack(*(values | {"length": len(changed)} | header).values()) + changed
    return unsealed + crc32(unsealed).to_bytes(4)


class LinkRig(Rig):
    effects: Inbox  # where it shows that a telegram has been taken
    greeting: type[Body]  # what the other end sends when a connection is made

    def __init__(self, exchange: Exchange, scenario: Scenario, area: str, is_field: bool) -> None:
        self.exchange, self.scenario = exchange, scenario
        self.table = area_tables(scenario.layout)[area]
        self.numbers: dict[tuple[str, str], int] = {
            (kind, name): number for number, (kind, _, name) in enumerate(self.table.elements)
        }
        checks = BodyChecks(self.table, scenario.layout)
        self._check = checks.from_centre if is_field else checks.from_field
        link = exchange.options.link or Link(kind="tcp")
        if link.kind != "serial" and not link.field and not is_field:  # the suite's own end finds a port by binding
            link = replace(link, field=address_text((LOOPBACK, free_ports(1)[0])))
        self.carrier = open_field_end(link) if is_field else open_centre_end(link, None)
        exchange.callback(self.carrier.close)
        place = link.field or self.carrier.address
        exchange.places |= {"carrier": link.kind, "link": place, "port": place.rpartition(":")[2]}
        exchange.pumps.append(self._pump)
        self.inbox = Inbox(exchange)
        self.heard: OrderedDict[int, bytes] = OrderedDict()  # by number
        self.last: Telegram | None = None  # that was new
        self.may_skip = False  # since telegrams may have been lost
        self.sequence = self.stamp_ms = 0  # the next, and the last
        self._clock: tuple[float, int] | None = None
        self._may_be_cut = link.kind == "serial"  # the line was opened in the middle of a frame

    # What the cases for both ends need.

    def probe(self) -> tuple[Body, Sign]:
        """A sound body that has an effect, which differs from that of the last few."""
        raise NotImplementedError

    def is_effect(self, item: object) -> bool:
        """Of any telegram."""
        raise NotImplementedError

    def out_of_range(self) -> list[bytes]:
        raise NotImplementedError

    def prove(self, requirement: str | None = None, expected: str = "a sound telegram to have its effect") -> bytes:
        body, sign = self.probe()
        data = self.send(body)
        self.effects.expect(expected, object, sign, requirement=requirement)
        return data

    def rejects(self, what: str, data: bytes) -> None:
        self.send_bytes(data, what)
        body, sign = self.probe()
        self.send(body)
        expected = f"no effect of {what}, but that of the sound telegram after it"
        self.effects.expect(expected, object, sign, never=self.is_effect, requirement="T-13")

    def decoy(self, **header: int) -> bytes:
        """The next telegram, which is not sent."""
        return altered(self.make(self.probe()[0]), **header)

    # Sending.

    def now_ms(self) -> int:
        since_s, since_ms = self._clock = self._clock or (time.monotonic(), self.scenario.start_ms)
        return since_ms + int((time.monotonic() - since_s) * 1000 * self.exchange.options.speed)

    def make(self, body: Body) -> bytes:
        self.stamp_ms = max(self.stamp_ms, self.now_ms())
        return telegram.encode(Telegram(self.table.address, self.sequence, self.stamp_ms, body))

    def number(self, body: Body) -> bytes:
        """Uses up a number, and sends nothing."""
        data = self.make(body)
        self.skip(1)
        return data

    def skip(self, numbers: int) -> None:
        self.sequence = (self.sequence + numbers) % SEQUENCES

    def send(self, body: Body) -> bytes:
        self.send_bytes(data := self.number(body))
        return data

    def send_bytes(self, data: bytes, what: str = "") -> None:
        self.exchange.note("link >", data, partial(self._describe, what=what))
        self.carrier.send(data)

    def _describe(self, data: bytes, what: str = "") -> str:
        return describe_telegram(self.table, data)[1] + f" ({what})" * bool(what)

    # Hearing.

    def connect(self, greet: Callable[[], object], is_in_step: Callable[[], object], expected: str) -> None:
        exchange = self.exchange
        deadline_s = time.monotonic() + exchange.options.timeout_s + exchange.options.start_s
        exchange.wait(
            f"a connection at {exchange.places['link']}",
            lambda: self.carrier.is_connected,
            lambda: "none" + f" ({self.carrier.trouble})" * bool(self.carrier.trouble),
            exchange.options.start_s,
            "T-16",
        )
        self.may_skip = True
        exchange.until(lambda: self.last, GREETING_S)
        greet()
        while not exchange.until(is_in_step, 2 * GREETING_S):
            require(time.monotonic() < deadline_s, expected, "none" if self.last else "no telegram at all")
            greet()

    def _pump(self) -> bool:
        received = self.carrier.pump()
        for data in received:
            self.exchange.note("link <", data, self._describe)
            may_be_cut, self._may_be_cut = self._may_be_cut, False
            try:
                self._take(data, telegram.decode(data))
            except TelegramError as error:
                require(data or may_be_cut, "a COBS frame", "bytes that are none", "T-2")
                require(may_be_cut, "a sound telegram", f"{in_hex(data)}, which fails the {error} check", "T-1")
        return bool(received)

    def _take(self, data: bytes, one: Telegram) -> None:
        require(one.address == self.table.address, f"address {self.table.address}", one.address, "T-1")
        self._check(one.body)
        ahead = (one.sequence - self.last.sequence - 1) % SEQUENCES if self.last else 0
        if ahead and self.heard.get(one.sequence) == data:
            self.inbox.add(data)  # a repeat
            return
        if self.last is None:
            self._follow(one.stamp_ms)
        else:
            self.check_number(one, not ahead or (self.may_skip and ahead < HISTORY))
            require(one.stamp_ms >= self.last.stamp_ms, f"a stamp from {self.last.stamp_ms} on", one.stamp_ms, "T-4")
        has_gap, self.last, self.may_skip, self.heard[one.sequence] = ahead > 0, one, False, data
        if len(self.heard) > HISTORY:
            self.heard.popitem(last=False)
        self.hear(one, has_gap)
        self.inbox.add(one.body)

    def check_number(self, one: Telegram, is_right: bool) -> None:
        assert self.last is not None
        require(is_right, f"telegram {(self.last.sequence + 1) % SEQUENCES}", f"telegram {one.sequence}", "T-3")

    def hear(self, one: Telegram, has_gap: bool) -> None:
        raise NotImplementedError

    def _follow(self, stamp_ms: int) -> None:
        if abs(self.now_ms() - stamp_ms) > OLDEST_MS + self.exchange.lag_ms:
            self.start_afresh()
        self._clock = (time.monotonic(), stamp_ms)

    def start_afresh(self) -> None:
        """All that has been sent had the wrong time."""
        self.stamp_ms = 0
