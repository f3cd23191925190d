"""What main has heard of each area as a whole: whether it is known, its open questions, and its berths."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Mapping

from msgspec.structs import replace

from blockpost.nodes.base import journal
from blockpost.nodes.base.alarms import Alarms
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.base.wiring import comms_name
from blockpost.protocol import bus
from blockpost.protocol.field.link import SILENCE_MS


class Areas:
    """An area is unknown if its comms node says so, or has fallen silent itself."""

    def __init__(
        self,
        areas: Iterable[str],
        absent: Container[str],
        heard_ms: Mapping[str, int],
        timers: TimerQueue,
        outbox: Outbox,
        pacing: Pacing,
        raise_alarm: Callable[[bus.Alarm], None],
    ) -> None:
        """`heard_ms` says when each comms node was last heard. The caller keeps it up to date."""
        self._absent, self._heard_ms, self._alarms = absent, heard_ms, Alarms(raise_alarm)
        self._timers, self._outbox, self._pacing = timers, outbox, pacing
        self.of = {comms_name(area): area for area in areas}
        self.unknown: set[str] = set()
        self.silent: list[str] = []  # comms nodes
        self._reported: dict[str, bool] = {}
        self._recorded: dict[str, bool] = {}
        self._questions: dict[str, dict[int, bus.Question]] = defaultdict(dict)
        self._berths: dict[str, dict[str, str]] = defaultdict(dict)

    def report(self, area: str, is_known: bool) -> None:
        self._reported[area] = is_known
        self.check()

    def check(self) -> None:
        now_ms = self._timers.now_ms
        silent_since_ms, absent = now_ms - SILENCE_MS - self._pacing.lag_ms, self._absent
        self.silent = [peer for peer in self.of if self._heard_ms[peer] < silent_since_ms and peer not in absent]
        self._alarms.update({("node-silent", peer): f"nothing is heard from {peer}" for peer in self.silent})
        for area, is_reported_known in self._reported.items():
            if (is_known := is_reported_known and comms_name(area) not in self.silent) != self._recorded.get(area):
                self._recorded[area] = is_known
                (self.unknown.discard if is_known else self.unknown.add)(area)
                self._outbox.records.append(
                    journal.State(now_ms, journal.AREA, area, "known" if is_known else "unknown")
                )

    def question(self, area: str, question: bus.Question) -> None:
        if question.is_closed:
            self._questions[area].pop(question.id, None)
        else:
            self._questions[area][question.id] = question
        self._outbox.records.append(
            journal.Question(
                at_ms=self._timers.now_ms,
                area=area,
                id=question.id,
                state="answered" if question.is_closed else "asked",
                train=question.train,
                candidates="\n".join(question.candidates),
                text=question.text,
            )
        )

    def has_questions(self, area: str) -> bool:
        return bool(self._questions[area])

    def asks_after(self, area: str, train: str) -> bool:
        return any(question.train == train for question in self._questions[area].values())

    def forget(self, area: str) -> None:
        for question in list(self._questions[area].values()):
            self.question(area, replace(question, is_closed=True))

    def show(self, area: str, train: str, berth: str | None) -> None:
        if berth is None:
            self._berths[area].pop(train, None)
        else:
            self._berths[area][train] = berth

    def berth(self, area: str, train: str) -> str | None:
        return self._berths[area].get(train)

    def berths(self, area: str) -> set[tuple[str, str]]:
        return set(self._berths[area].items())
