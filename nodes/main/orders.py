"""Main's commands to the communication computers, and the register of them."""

from collections.abc import Callable

from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.dispatching.route_setting import Answered
from blockpost.nodes.keypad import Keyed
from blockpost.nodes.wiring import comms_name
from blockpost.protocol import bus

VALID_FOR_MS = 120_000
DISPATCHER = "dispatcher"


class Orders:
    def __init__(self, node: BusNode) -> None:
        self._node, self._layout = node, node.setup.scenario.layout
        self.issued = 0  # the number of the latest
        self._open: dict[int, Answered | None] = {}
        self._sent_to: dict[int, str] = {}  # the areas of those that are open

    def route(self, verb: bus.Verb, route: int, train: str, answered: Answered) -> None:
        wanted = self._layout.routes[route]
        identifier = self._register(self._node.name, verb, wanted.id, None, train, answered)
        self._send(self._layout.signal_area(wanted.signal), identifier, verb, wanted.id)

    def locate(self, train: str, area: str) -> None:
        self._send(area, self._register(self._node.name, "locate", train, None, train, None), "locate", train)

    def control(self, area: str, is_local: bool, answered: Answered) -> None:
        verb: bus.Verb = "give_control" if is_local else "take_control"
        section = next(section.id for section in self._layout.sections if section.area == area)
        self._send(area, self._register(self._node.name, verb, area, None, None, answered), verb, section)

    def typed(self, keyed: Keyed, area: str) -> None:
        identifier = self._register(DISPATCHER, keyed.verb, keyed.target, keyed.value, None, None)
        self._send(area, identifier, keyed.verb, keyed.target, keyed.value, keyed.start_ms)

    def kept_here(self, verb: str, target: str) -> Callable[[str | None], None]:
        """For what the dispatcher types that goes no further than main. What it returns takes the refusal, or None."""
        identifier = self._register(DISPATCHER, verb, target, None, None, None)
        return lambda refusal: self.answered(bus.Outcome(identifier, refusal is None, refusal or ""))

    def answered(self, outcome: bus.Outcome) -> None:
        if outcome.id not in self._open:
            return
        node = self._node
        self._sent_to.pop(outcome.id, None)
        node.outbox.records.append(("outcomes", (node.agenda.now_ms, outcome.id, outcome.accepted, outcome.reason)))
        if not outcome.accepted:
            node.log("warning", "command refused", id=outcome.id, reason=outcome.reason)
        if answered := self._open.pop(outcome.id):
            answered(outcome)

    def give_up(self, area: str) -> None:
        """The states that follow will show whichever were carried out."""
        for identifier in [identifier for identifier, own in self._sent_to.items() if own == area]:
            self.answered(bus.Outcome(identifier, False, "the command or its outcome was lost"))

    def _register(
        self, issuer: str, verb: str, target: str, value: str | None, train: str | None, answered: Answered | None
    ) -> int:
        self.issued += 1
        self._open[self.issued] = answered
        row = (self._node.agenda.now_ms, self.issued, issuer, verb, target, value, train)
        self._node.outbox.records.append(("commands", row))
        return self.issued

    def _send(
        self, area: str, identifier: int, verb: bus.Verb, target: str, value: str | None = None, start_ms: int = 0
    ) -> None:
        self._sent_to[identifier] = area
        expires_ms = self._node.agenda.now_ms + VALID_FOR_MS + self._node.setup.lag_ms
        self._node.send(comms_name(area), bus.Command(identifier, expires_ms, verb, target, value, start_ms))
