"""The field's end of each area's link: reports changes, and passes commands to the interlocking."""

from collections import OrderedDict
from collections.abc import Callable

from blockpost.nodes.link_checks import BodyChecks
from blockpost.nodes.node import Agenda, Outbox, Setup
from blockpost.nodes.wiring import AreaTable, area_tables, comms_name
from blockpost.protocol import telegram
from blockpost.protocol.link import COMMANDS_REMEMBERED, OLDEST_MS, LinkEnd
from blockpost.protocol.states import STATE_NAMES
from blockpost.protocol.telegram import Verb

Execute = Callable[[Verb, int, int], str | None]  # verb, element and start time to the reason for refusing
Locate = Callable[[int | None, str], tuple[str, bool, list[int]]]  # section or number to number, gone, sections


class Station:
    def __init__(self, table: AreaTable, setup: Setup, agenda: Agenda, outbox: Outbox) -> None:
        self.table, self._setup, self._agenda, self._outbox = table, setup, agenda, outbox
        self.peer = comms_name(table.area)
        self.link = LinkEnd(table.address, OLDEST_MS, BodyChecks(table, setup.scenario.layout).from_centre)
        self.states = bytearray(len(table.elements))
        self.changes: list[tuple[int, int]] = []
        self.offers: dict[int, str] = {}
        self._replies: OrderedDict[telegram.Command, telegram.Reply] = OrderedDict()

    def flush(self) -> None:
        changes, self.changes = self.changes, []
        while changes:
            self.send(telegram.Changes(changes[: telegram.MOST_CHANGES]))
            del changes[: telegram.MOST_CHANGES]

    def send(self, body: telegram.Body) -> None:
        if self.changes:
            self.flush()
        self._outbox.messages.append((self.peer, self.link.wrap(self._agenda.now_ms, body)))

    def send_status(self) -> None:
        self.send(telegram.Status(bytes(self.states)))
        for element, number in self.offers.items():
            self.send(telegram.TrainNumber(element, number))

    def receive(self, data: bytes, execute: Execute, locate: Locate) -> None:
        """Raises TelegramError."""
        received = self.link.accept(self._agenda.now_ms, data, self._setup.lag_ms)
        while self.link.has_gap:  # the centre repeats whatever matters
            received += self.link.skip_gap()
        for body in (one.body for one in received):
            if isinstance(body, telegram.Command):
                self._obey(body, execute)
            elif isinstance(body, telegram.Enquiry):
                self._answer(body, locate)
            elif not isinstance(body, telegram.RepeatRequest):
                self.send_status()
            elif repeats := self.link.repeat(body):
                self._outbox.messages += [(self.peer, repeat) for repeat in repeats]
            else:
                self.send(telegram.Forgotten(body.first))

    def _answer(self, enquiry: telegram.Enquiry, locate: Locate) -> None:
        elements = self.table.elements
        number, is_gone, sections = locate(
            None if enquiry.number else elements[enquiry.element].position, enquiry.number
        )
        numbers = {element.position: n for n, element in enumerate(elements) if element.kind == "section"}
        own = [numbers[section] for section in sections if section in numbers]
        self.send(telegram.Whereabouts(enquiry.id, is_gone, own, number))

    def _obey(self, body: telegram.Command, execute: Execute) -> None:
        """A repeated command gets the same answer, and nothing more. A centre that starts afresh may reuse an id."""
        if body not in self._replies:
            if self._agenda.now_ms > body.expires_ms:
                refusal: str | None = "the command has expired"
            else:
                refusal = execute(body.verb, self.table.elements[body.element].position, body.start_ms)
            self._replies[body] = telegram.Reply(body.id, refusal is None, refusal or "")
            if len(self._replies) > COMMANDS_REMEMBERED:
                self._replies.popitem(last=False)
        self.send(self._replies[body])


class Stations:
    """All areas' stations. Equipment reports here without knowing which area it is in."""

    def __init__(self, setup: Setup, agenda: Agenda, outbox: Outbox) -> None:
        tables = area_tables(setup.scenario.layout).values()
        self.by_peer = {comms_name(table.area): Station(table, setup, agenda, outbox) for table in tables}
        self._where: dict[str, dict[int, tuple[Station, int]]] = {kind: {} for kind in STATE_NAMES}
        self._changed: dict[Station, None] = {}
        for station in self.by_peer.values():
            for number, element in enumerate(station.table.elements):
                self._where[element.kind][element.position] = (station, number)

    def indicate(self, kind: str, index: int, state: int) -> None:
        station, number = self._where[kind][index]
        if station.states[number] != state:
            station.states[number] = state
            station.changes.append((number, state))
            self._changed[station] = None

    def offer(self, signal: int, train: str | None) -> None:
        """Names the next train at an entry; None once it is in."""
        station, number = self._where["signal"][signal]
        if train is None:
            del station.offers[number]
        else:
            station.offers[number] = train
            station.send(telegram.TrainNumber(number, train))

    def flush(self) -> None:
        while self._changed:
            self._changed.popitem()[0].flush()

    def send_status(self) -> None:
        for station in self.by_peer.values():
            station.send_status()
