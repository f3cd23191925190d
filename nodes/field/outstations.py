"""The field's end of each area's link: reports changes, and passes commands to the interlocking."""

from collections import OrderedDict
from collections.abc import Callable

from blockpost.nodes.base.elements import AreaTable, area_tables
from blockpost.nodes.base.link_checks import BodyChecks
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.base.wiring import comms_name
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import COMMANDS_REMEMBERED, OLDEST_MS, SEQUENCES, LinkEnd
from blockpost.protocol.field.states import CrossingState, ElementKind
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.layout import Layout

Execute = Callable[[Verb, int, int], str | None]  # verb, element and start time to the reason for refusing


class Outstation:
    def __init__(self, table: AreaTable, layout: Layout, pacing: Pacing, timers: TimerQueue, outbox: Outbox) -> None:
        self.table, self._pacing, self._timers, self._outbox = table, pacing, timers, outbox
        self.peer = comms_name(table.area)
        self.link = LinkEnd(table.address, OLDEST_MS, BodyChecks(table, layout).from_centre)
        self.states = bytearray(len(table.elements))
        self.changes: list[tuple[int, int]] = []
        self.offers: dict[int, str] = {}
        self._crossings = bytearray(len(table.crossings))
        self._reports_crossings = False  # until this centre asks, since an older one does not know the kind
        self._last_heard = 0  # the sequence number
        self._replies: OrderedDict[telegram.Command, telegram.Reply] = OrderedDict()

    def flush(self) -> None:
        changes, self.changes = self.changes, []
        while changes:
            self.send(telegram.Changes(changes[: telegram.MOST_CHANGES]))
            del changes[: telegram.MOST_CHANGES]

    def send(self, body: telegram.Body) -> None:
        if self.changes:
            self.flush()
        self._outbox.messages.append((self.peer, self.link.wrap(self._timers.now_ms, body)))

    def show_crossing(self, number: int, state: CrossingState) -> None:
        if self._crossings[number] != state:
            self._crossings[number] = state
            self._send_crossings()

    def _send_crossings(self) -> None:
        if self._reports_crossings and self._crossings:
            self.send(telegram.Crossings(bytes(self._crossings)))

    def connected(self) -> None:
        """It may be another centre that has called."""
        self._reports_crossings = False
        self.send_status()

    def send_status(self) -> None:
        self._send_crossings()
        self.send(telegram.Status(bytes(self.states)))
        for element, number in self.offers.items():
            self.send(telegram.TrainNumber(element, number))

    def accept(self, data: bytes) -> list[telegram.Body]:
        """What has now come over the link, in order. Raises TelegramError."""
        received = self.link.accept(self._timers.now_ms, data, self._pacing.lag_ms)
        while self.link.has_gap:  # the centre repeats whatever matters
            received += self.link.skip_gap()
        for one in received:
            if one.sequence == 0 and self._last_heard != SEQUENCES - 1:  # a centre that has started afresh
                self._reports_crossings = False
            self._last_heard = one.sequence
        return [one.body for one in received]

    def answer(self, body: telegram.EquipmentBody, execute: Execute) -> None:
        if isinstance(body, telegram.Command):
            self._obey(body, execute)
        elif isinstance(body, telegram.CrossingsRequest):
            self._reports_crossings = True
            self._send_crossings()
        elif not isinstance(body, telegram.RepeatRequest):
            self.send_status()
        elif repeats := self.link.repeat(body):
            self._outbox.messages += [(self.peer, repeat) for repeat in repeats]
        else:
            self.send(telegram.Forgotten(body.first))

    def _obey(self, body: telegram.Command, execute: Execute) -> None:
        """A repeated command gets the same answer, and nothing more. A centre that starts afresh may reuse an id."""
        if body not in self._replies:
            if self._timers.now_ms > body.expires_ms:
                refusal: str | None = "the command has expired"
            else:
                refusal = execute(body.verb, self.table.elements[body.element].position, body.start_ms)
            self._replies[body] = telegram.Reply(body.id, refusal is None, refusal or "")
            if len(self._replies) > COMMANDS_REMEMBERED:
                self._replies.popitem(last=False)
        self.send(self._replies[body])


class Outstations:
    """All areas' outstations. Equipment reports here without knowing which area it is in."""

    def __init__(self, layout: Layout, pacing: Pacing, timers: TimerQueue, outbox: Outbox) -> None:
        tables = area_tables(layout).values()
        self.by_peer = {comms_name(table.area): Outstation(table, layout, pacing, timers, outbox) for table in tables}
        self._where: dict[ElementKind, dict[int, tuple[Outstation, int]]] = {kind: {} for kind in ElementKind}
        self._where_crossing: dict[int, tuple[Outstation, int]] = {}
        self._changed: dict[Outstation, None] = {}
        for outstation in self.by_peer.values():
            for number, element in enumerate(outstation.table.elements):
                self._where[element.kind][element.position] = (outstation, number)
            for number, crossing in enumerate(outstation.table.crossings):
                self._where_crossing[crossing.position] = (outstation, number)

    def indicate(self, kind: ElementKind, index: int, state: int) -> None:
        outstation, number = self._where[kind][index]
        if outstation.states[number] != state:
            outstation.states[number] = state
            outstation.changes.append((number, state))
            self._changed[outstation] = None

    def show_crossing(self, index: int, state: CrossingState) -> None:
        outstation, number = self._where_crossing[index]
        outstation.show_crossing(number, state)

    def offer(self, signal: int, train: str | None) -> None:
        """Names the next train at an entry; None once it is in."""
        outstation, number = self._where[ElementKind.SIGNAL][signal]
        if train is None:
            del outstation.offers[number]
        else:
            outstation.offers[number] = train
            outstation.send(telegram.TrainNumber(number, train))

    def flush(self) -> None:
        while self._changed:
            self._changed.popitem()[0].flush()

    def send_status(self) -> None:
        for outstation in self.by_peer.values():
            outstation.send_status()
