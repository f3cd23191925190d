"""Main's commands to the communication computers, and the register of them."""

from collections.abc import Callable

from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.wiring import comms_name
from blockpost.protocol import bus

VALID_FOR_MS = 120_000

Answered = Callable[[bus.Outcome], None]


class Orders:
    def __init__(self, node: BusNode) -> None:
        self._node, self._layout = node, node.setup.scenario.layout
        self._issued = 0
        self._open: dict[int, Answered | None] = {}

    def route(self, verb: bus.Verb, route: int, train: str, answered: Answered) -> None:
        wanted = self._layout.routes[route]
        self._issue(self._layout.signal_area(wanted.signal), verb, wanted.id, None, train, answered)

    def renumber(self, area: str, old: str, new: str) -> None:
        self._issue(area, "renumber", old, new, old, None)

    def answered(self, outcome: bus.Outcome) -> None:
        if outcome.id not in self._open:
            return
        node = self._node
        node.outbox.records.append(("outcomes", (node.agenda.now_ms, outcome.id, outcome.accepted, outcome.reason)))
        if not outcome.accepted:
            node.log("warning", "command refused", id=outcome.id, reason=outcome.reason)
        if answered := self._open.pop(outcome.id):
            answered(outcome)

    def _issue(
        self, area: str, verb: bus.Verb, target: str, value: str | None, train: str, answered: Answered | None
    ) -> None:
        node, now_ms = self._node, self._node.agenda.now_ms
        self._issued += 1
        self._open[self._issued] = answered
        node.send(
            comms_name(area), bus.Command(self._issued, now_ms + VALID_FOR_MS + node.setup.lag_ms, verb, target, value)
        )
        node.outbox.records.append(("commands", (now_ms, self._issued, node.name, verb, target, value, train)))
