"""A field station, main and a neighbour, as the comms node of the test track's first area sees them."""

from collections import OrderedDict, deque
from collections.abc import Callable
from functools import partial
from itertools import count, cycle
from secrets import randbelow

import zmq

from blockpost.harness.conformance.bus_peer import BusPeer, open_socket
from blockpost.harness.conformance.cases import NotApplicableError
from blockpost.harness.conformance.exchange import MOST_UNREAD, Exchange
from blockpost.harness.conformance.link_rig import LinkRig, Sign, altered
from blockpost.harness.conformance.options import NEXT_AREA, TEST_AREA, WITH_CROSSING
from blockpost.nodes.base.wiring import MAIN, comms_name
from blockpost.protocol import bus
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import HISTORY, MOST_REPEATED, SEQUENCES, STATUS_PERIOD_MS
from blockpost.protocol.field.states import STATE_NAMES, ElementKind, SignalState
from blockpost.protocol.field.telegram import Body, Changes, Telegram
from blockpost.runtime.links.carrier import free_ports
from blockpost.runtime.links.model import LOOPBACK
from blockpost.topology.formats.loading import load

VALID_FOR_MS = 120_000
PROBED = "S8"  # a signal that no train in any case meets

State = tuple[str, str, str]  # kind, element, state


class CommsRig(LinkRig):
    """As a station it answers requests, and sends its periodic status, except where a case takes that over."""

    greeting = telegram.StatusRequest

    def __init__(self, exchange: Exchange) -> None:
        super().__init__(exchange, load(WITH_CROSSING).scenario, TEST_AREA, is_field=True)
        options = exchange.options
        self.main = self._peer(MAIN, "comms to main", "bus", options.bus)
        has_neighbour = options.neighbour or any("{neighbour}" in word for word in options.command)
        name = comms_name(NEXT_AREA)
        self._neighbour = self._peer(name, "comms to comms", "neighbour", options.neighbour) if has_neighbour else None
        self.effects, self.main.on_message = self.main.inbox, self._follow_main
        self._rest = bytes(kind is ElementKind.POINTS for kind, _, _ in self.table.elements)
        self.states = bytearray(self._rest)
        self.sent: OrderedDict[int, bytes] = OrderedDict()
        self.answers_status = self.answers_repeats = True
        self.news: deque[bus.Update] = deque(maxlen=MOST_UNREAD)
        self.trains: dict[str, None] = {}  # that it may have
        self._status_ms: int | None = None
        self._ids, self._aspects = count(randbelow(2**30)), cycle(SignalState)
        exchange.pumps.append(self._keep_alive)

    def _peer(self, name: str, way: str, place: str, endpoint: str | None) -> BusPeer:
        self.exchange.places[place] = endpoint = endpoint or f"tcp://{LOOPBACK}:{free_ports(1)[0]}"
        socket = open_socket(self.exchange, zmq.DEALER)
        socket.connect(endpoint)
        peer = BusPeer(self.exchange, name, comms_name(TEST_AREA), way, partial(socket.send, flags=zmq.DONTWAIT))
        self.exchange.pumps.append(partial(peer.pump, socket))
        return peer

    @property
    def neighbour(self) -> BusPeer:
        if self._neighbour is None:
            raise NotApplicableError("it has been given no neighbour")
        return self._neighbour

    def begin(self) -> None:
        self.answers_status = self.answers_repeats = True
        for peer in filter(None, (self.main, self._neighbour)):
            peer.sent = 0
            peer.restart(more_s=self.exchange.options.start_s)
        self.states[:] = self._rest
        self.news.clear()

        def greet() -> None:
            self.send_status()
            self.send(self.probe()[0])

        self.connect(greet, lambda: self.news and self.last, "an update, and a telegram that says its time")
        self.prove("C-2")

    def prepare(self) -> None:
        self.answers_status = self.answers_repeats = True
        self.main.send(self.filler())
        while self.trains:
            self.outcome(self.command("cancel_number", self.trains.popitem()[0]))
        self.send(
            Changes([(n, state) for n, state in enumerate(self._rest) if state != self.states[n] and n != self._probed])
        )
        self.prove("C-2")
        for unread in (self.inbox.unread, self.main.inbox.unread, self.news):
            unread.clear()
        if self._neighbour:
            self._neighbour.inbox.unread.clear()

    # The station.

    def number(self, body: Body) -> bytes:
        self.sent[self.sequence] = data = self.make(body)
        self.sent.move_to_end(self.sequence)
        self.skip(1)
        if len(self.sent) > HISTORY:
            self.sent.popitem(last=False)
        for element, state in body.changes if isinstance(body, Changes) else ():
            self.states[element] = state
        return data

    def skip(self, numbers: int) -> None:
        if numbers != 1:
            self.sent.clear()
        super().skip(numbers)

    def start_afresh(self) -> None:
        super().start_afresh()
        self.sent.clear()

    def send_status(self) -> None:
        self._status_ms = self.now_ms()
        self.send(telegram.Status(bytes(self.states)))

    def _keep_alive(self) -> bool:
        is_due = self._status_ms is not None and self.now_ms() - self._status_ms > STATUS_PERIOD_MS
        if is_due and self.answers_status:
            self.send_status()
        return False

    def hear(self, one: Telegram, has_gap: bool) -> None:
        if isinstance(one.body, telegram.StatusRequest) and self.answers_status:
            self.send_status()
        elif isinstance(one.body, telegram.RepeatRequest) and self.answers_repeats:
            first, wanted = one.body
            if first not in self.sent:
                self.send(telegram.Forgotten(first))
            for number in range(first, first + min(wanted, MOST_REPEATED)) if first in self.sent else ():
                if data := self.sent.get(number % SEQUENCES):
                    self.send_bytes(data, "again")

    def changes(self, *states: State) -> Changes:
        return Changes(
            [(self.numbers[kind, name], STATE_NAMES[ElementKind(kind)].index(state)) for kind, name, state in states]
        )

    @property
    def _probed(self) -> int:
        return self.numbers["signal", PROBED]

    def probe(self) -> tuple[Body, Sign]:
        aspect = next(aspect for aspect in self._aspects if aspect != self.states[self._probed])
        state = ("signal", PROBED, aspect.name.lower())
        return self.changes(state), lambda item: isinstance(item, bus.Update) and state in item.states

    def is_effect(self, item: object) -> bool:
        return isinstance(item, bus.Update) and bool(item.states or item.offers)

    def out_of_range(self) -> list[bytes]:
        sound, points = (self.numbers["signal", "S7"], SignalState.HELD), self.numbers["points", "P1"]
        wrong = [(len(self.states), 0), (2**15, 1), (self._probed, 6), (points, 3), (0, 16)]
        return [
            *(self.make(Changes([sound, change])) for change in wrong),
            self.make(telegram.Status(bytes(3 if n == points else state for n, state in enumerate(self.states)))),
            self.make(telegram.TrainNumber(self._probed, "101")),
            altered(
                self.make(telegram.TrainNumber(self.numbers["signal", "entry:W"], "1")), lambda body: body + b"\xff"
            ),
        ]

    # Main.

    def _follow_main(self, body: bus.Body) -> None:
        if isinstance(body, bus.Update):
            self.news.append(body)

    def order(self, verb: bus.Verb, target: str, value: str | None = None) -> bus.Command:
        return bus.Command(next(self._ids), self.now_ms() + VALID_FOR_MS + self.exchange.lag_ms, verb, target, value)

    def filler(self) -> bus.Body:
        return self.order("hold_signal", "no such")

    def command(self, verb: bus.Verb, target: str, value: str | None = None) -> bus.Command:
        self.main.send(command := self.order(verb, target, value))
        return command

    def outcome(self, command: bus.Command, never: Callable[[object], object] = lambda _: False) -> bus.Outcome:
        expected = f"the outcome of command {command.id}, to {command.verb}"
        return self.main.inbox.expect(expected, bus.Outcome, lambda outcome: outcome.id == command.id, never)

    def new_train(self) -> str:
        self.trains[number := f"0{next(self._ids) % 100_000:05}"] = None
        return number
