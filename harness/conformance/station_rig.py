"""The centre, as a field station sees it."""

from itertools import count
from secrets import randbelow

from blockpost.harness.conformance.cases import BreachError, NotApplicableError, require
from blockpost.harness.conformance.exchange import Exchange
from blockpost.harness.conformance.link_rig import LinkRig, Sign, altered
from blockpost.harness.conformance.options import TEST_TRACK, WITH_CROSSING
from blockpost.protocol.field import telegram
from blockpost.protocol.field.states import STATE_NAMES, ElementKind, RouteState, SignalState
from blockpost.protocol.field.telegram import Body, Command, Reply, Telegram, Verb
from blockpost.protocol.field.telephone import Enquiry, Whereabouts
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.formats.loading import load
from blockpost.topology.model.layout import SignalKind

VALID_FOR_MS = 120_000
EQUIPMENT_MS = 20_000  # for points to move, or a route to be set


class StationRig(LinkRig):
    greeting = telegram.Status

    def __init__(self, exchange: Exchange) -> None:
        """Raises InputError too."""
        name = exchange.options.scenario
        scenario = load(WITH_CROSSING if name == TEST_TRACK else name).scenario
        self.layout, area = scenario.layout, exchange.options.area or scenario.layout.areas[0]
        if area not in self.layout.areas:
            raise InputError(f"--area: {unknown('area', area, self.layout.areas)}")
        super().__init__(exchange, scenario, area, is_field=False)
        self.effects = self.inbox
        self.shown: bytearray | None = None  # None while changes may have been missed
        self.is_repeat_awaited = False
        self.own = {(kind, index): number for number, (kind, index, _) in enumerate(self.table.elements)}
        self._ids = count(randbelow(2**30))
        self._changed: dict[int, None] = {}  # signals held and routes set

    def begin(self) -> None:
        self.shown = None
        self.connect(lambda: self.send(telegram.StatusRequest()), lambda: self.shown, "a status")
        self.prove("F-5", "a reply to a command")

    def prepare(self) -> None:
        self.is_repeat_awaited = False
        if self.shown is None:
            self.status()
        while self._changed:
            element = self._changed.popitem()[0]
            is_signal = self.table.elements[element].kind is ElementKind.SIGNAL
            self.command(Verb.RELEASE_SIGNAL if is_signal else Verb.CANCEL_ROUTE, element)
            wanted = set(SignalState) - {SignalState.HELD} if is_signal else {RouteState.FREE}
            self.comes_to(element, *wanted, requirement="F-6" if is_signal else "F-8")
        self.inbox.unread.clear()

    def hear(self, one: Telegram, has_gap: bool) -> None:
        self.shown = None if has_gap else self.shown
        if isinstance(one.body, telegram.Status):
            shown, self.shown = self.shown, bytearray(one.body.states)
            for element, state in enumerate(shown or ()):
                if state != self.shown[element]:
                    told = f"a status with {self.name(element, self.shown[element])}, of which no change had told"
                    raise BreachError(f"a status with {self.name(element, state)}", told, "F-4")
        elif isinstance(one.body, telegram.Changes) and self.shown:
            for element, state in one.body.changes:
                self.shown[element] = state

    def check_number(self, one: Telegram, is_right: bool) -> None:
        is_bad_repeat = self.is_repeat_awaited and not is_right and one.sequence in self.heard
        require(not is_bad_repeat, f"telegram {one.sequence} as it was", "other bytes under that number", "F-13")
        super().check_number(one, is_right)

    def probe(self) -> tuple[Body, Sign]:
        """A command that has long expired, which every station answers and none carries out."""
        command = Command(next(self._ids), Verb.TAKE_CONTROL, 0, 0, 0)
        return command, lambda item: isinstance(item, Reply) and item.id == command.id

    def is_effect(self, item: object) -> bool:
        return isinstance(item, Whereabouts | Reply | telegram.Forgotten | bytes)

    def out_of_range(self) -> list[bytes]:
        beyond, command = len(self.table.elements), self.order(Verb.RELEASE_SIGNAL, self.signal)
        bodies: list[Body] = [command._replace(element=element) for element in (0, beyond, self.signal + 2**15)]
        bodies += [Enquiry(1, element, "") for element in (self.signal, beyond)]
        bodies.append(telegram.RepeatRequest(0, 0))
        return [
            *map(self.make, bodies),
            altered(self.make(command), lambda body: body[:4] + b"\0" + body[5:]),  # the verb
            altered(self.make(command), lambda body: body[:4] + b"\x7f" + body[5:]),
            altered(self.make(Enquiry(1, 0, "")), lambda body: body + b"\xff1"),
        ]

    # The equipment.

    def name(self, element: int, state: int) -> str:
        kind, _, name = self.table.elements[element]
        return f"{kind} {name} {STATE_NAMES[kind][state]}"

    def state(self, element: int) -> int:
        assert self.shown is not None
        return self.shown[element]

    @property
    def signal(self) -> int:
        for (kind, index), number in self.own.items():
            if kind is ElementKind.SIGNAL and self.layout.signals[index].kind in (
                SignalKind.CONTROLLED,
                SignalKind.AUTOMATIC,
            ):
                return number
        raise NotApplicableError("the area has no signal")

    def order(self, verb: Verb, element: int, start_ms: int = 0) -> Command:
        if verb in (Verb.HOLD_SIGNAL, Verb.SET_ROUTE, Verb.SET_ROUTE_OR_OTHER, Verb.CALL_ON):
            self._changed[element] = None
        expires_ms = self.now_ms() + VALID_FOR_MS + self.exchange.lag_ms
        return telegram.command_kind(verb)(next(self._ids), verb, element, start_ms, expires_ms)

    def reply_to(self, command: Command) -> Reply:
        self.send(command)
        expected = f"a reply to command {command.id}"
        return self.inbox.expect(expected, Reply, lambda reply: reply.id == command.id, requirement="F-5")

    def command(self, verb: Verb, element: int, start_ms: int = 0) -> Reply:
        return self.reply_to(self.order(verb, element, start_ms))

    def status(self) -> telegram.Status:
        """Everything that the station has done shows in it."""
        self.prove("F-5")
        self.send(telegram.StatusRequest())
        return self.inbox.expect("a status", telegram.Status, requirement="F-1")

    def comes_to(self, element: int, *states: int, requirement: str | None = None) -> None:
        self.exchange.wait(
            " or ".join(self.name(element, state) for state in states),
            lambda: self.state(element) in states,
            lambda: f"only {self.name(element, self.state(element))}",
            self.exchange.real_s(EQUIPMENT_MS),
            requirement,
        )

    def stays(self, element: int, state: int, why: str) -> None:
        self.status()
        require(
            self.state(element) == state, f"{self.name(element, state)}, {why}", self.name(element, self.state(element))
        )
