"""Main's commands to the communication computers, and the register of them."""

from collections.abc import Callable
from functools import partial

from blockpost.nodes.base import journal
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.base.wiring import MAIN, comms_name
from blockpost.nodes.dispatching.orders import Answered
from blockpost.nodes.main.keypad import AreaCommand
from blockpost.protocol import bus
from blockpost.topology.model.layout import Layout

VALID_FOR_MS = 120_000
CALL_ON_ANSWERED_MS = 300_000  # after its expiry; longer than a comms node waits for its outstation
DISPATCHER = "dispatcher"
LOST = "the command or its outcome was lost"


class CommandRegister:
    def __init__(
        self, layout: Layout, timers: TimerQueue, outbox: Outbox, pacing: Pacing, send: Callable[[str, bus.Body], None]
    ) -> None:
        self._layout, self._timers, self._outbox = layout, timers, outbox
        self._pacing, self._send_to = pacing, send
        self.issued = 0  # the number of the latest
        self._open: dict[int, Answered | None] = {}
        self._sent_to: dict[int, str] = {}  # the areas of those that are open

    def route(self, verb: bus.Verb, route: int, train: str, answered: Answered) -> None:
        wanted = self._layout.routes[route]
        identifier = self._register(MAIN, verb, wanted.id, None, train, answered)
        self._send(self._layout.signal_area(wanted.signal), identifier, verb, wanted.id)

    def locate(self, train: str, area: str) -> None:
        self._send(area, self._register(MAIN, "locate", train, None, train, None), "locate", train)

    def control(self, area: str, is_local: bool, answered: Answered) -> None:
        verb: bus.Verb = "give_control" if is_local else "take_control"
        section = next(section.id for section in self._layout.sections if section.area == area)
        self._send(area, self._register(MAIN, verb, area, None, None, answered), verb, section)

    def typed(self, command: AreaCommand, area: str) -> None:
        self.send_typed(self.note_typed(command, None), command, area)

    def note_typed(self, command: AreaCommand, answered: Answered | None) -> int:
        """Gives a command its number. The caller then sends it, or answers it."""
        return self._register(DISPATCHER, command.verb, command.target, command.value, None, answered)

    def send_typed(self, identifier: int, command: AreaCommand, area: str) -> None:
        self._send(area, identifier, command.verb, command.target, command.value, command.start_ms)

    def kept_here(self, verb: str, target: str) -> Callable[[str | None], None]:
        """For what the dispatcher types that goes no further than main. What it returns takes the refusal, or None."""
        identifier = self._register(DISPATCHER, verb, target, None, None, None)
        return lambda refusal: self.answered(bus.Outcome(identifier, refusal is None, refusal or ""))

    def answered(self, outcome: bus.Outcome) -> None:
        if outcome.id not in self._open:
            return
        self._sent_to.pop(outcome.id, None)
        self._outbox.records.append(journal.Outcome(self._timers.now_ms, outcome.id, outcome.accepted, outcome.reason))
        if not outcome.accepted:
            self._outbox.log("warning", "command refused", id=outcome.id, reason=outcome.reason)
        if answered := self._open.pop(outcome.id):
            answered(outcome)

    def give_up(self, area: str) -> None:
        """The states that follow will show whichever were carried out."""
        for identifier in [identifier for identifier, own in self._sent_to.items() if own == area]:
            self.answered(bus.Outcome(identifier, False, LOST))

    def _register(
        self, issuer: str, verb: str, target: str, value: str | None, train: str | None, answered: Answered | None
    ) -> int:
        self.issued += 1
        self._open[self.issued] = answered
        record = journal.Command(self._timers.now_ms, self.issued, issuer, verb, target, value, train)
        self._outbox.records.append(record)
        return self.issued

    def _send(
        self, area: str, identifier: int, verb: bus.Verb, target: str, value: str | None = None, start_ms: int = 0
    ) -> None:
        self._sent_to[identifier] = area
        expires_ms = self._timers.now_ms + VALID_FOR_MS + self._pacing.lag_ms
        self._send_to(comms_name(area), bus.Command(identifier, expires_ms, verb, target, value, start_ms))
        if verb == "call_on":  # a comms node that does not know the verb never answers
            lost = partial(self.answered, bus.Outcome(identifier, False, LOST))
            self._timers.at(expires_ms + CALL_ON_ANSWERED_MS + self._pacing.lag_ms, lost)
