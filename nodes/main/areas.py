"""What main has heard of each area as a whole: whether it is known, its open questions, and its berths."""

from collections import defaultdict
from collections.abc import Callable

from msgspec.structs import replace

from blockpost.nodes.alarms import Alarms
from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.wiring import comms_name
from blockpost.protocol import bus
from blockpost.protocol.link import SILENCE_MS


class Areas:
    """An area is unknown if its comms node says so, or has fallen silent itself."""

    def __init__(self, node: BusNode, raise_alarm: Callable[[bus.Alarm], None]) -> None:
        self._node, self._alarms = node, Alarms(raise_alarm)
        self.of = {comms_name(area): area for area in node.setup.scenario.layout.areas}
        self.unknown: set[str] = set()
        self.silent: list[str] = []  # comms nodes
        self._reported: dict[str, bool] = {}
        self._recorded: dict[str, bool] = {}
        self._questions: dict[str, dict[int, bus.Question]] = defaultdict(dict)
        self._berths: dict[str, dict[str, str]] = defaultdict(dict)

    def report(self, area: str, is_known: bool) -> None:
        self._reported[area] = is_known
        self.look()

    def look(self) -> None:
        node, now_ms = self._node, self._node.agenda.now_ms
        silent_since_ms, absent = now_ms - SILENCE_MS - node.setup.lag_ms, node.setup.absent
        self.silent = [peer for peer in self.of if node.heard_ms[peer] < silent_since_ms and peer not in absent]
        self._alarms.update({("node-silent", peer): f"nothing is heard from {peer}" for peer in self.silent})
        for area, is_reported_known in self._reported.items():
            if (is_known := is_reported_known and comms_name(area) not in self.silent) != self._recorded.get(area):
                self._recorded[area] = is_known
                (self.unknown.discard if is_known else self.unknown.add)(area)
                node.outbox.records.append(("states", (now_ms, "area", area, "known" if is_known else "unknown")))

    def question(self, area: str, question: bus.Question) -> None:
        if question.is_closed:
            self._questions[area].pop(question.id, None)
        else:
            self._questions[area][question.id] = question
        state, candidates = "answered" if question.is_closed else "asked", "\n".join(question.candidates)
        row = (self._node.agenda.now_ms, area, question.id, state, question.train, candidates, question.text)
        self._node.outbox.records.append(("questions", row))

    def forget(self, area: str) -> None:
        for question in list(self._questions[area].values()):
            self.question(area, replace(question, is_closed=True))

    def show(self, area: str, train: str, berth: str | None) -> None:
        if berth is None:
            self._berths[area].pop(train, None)
        else:
            self._berths[area][train] = berth

    def berths(self, area: str) -> set[tuple[str, str]]:
        return set(self._berths[area].items())
