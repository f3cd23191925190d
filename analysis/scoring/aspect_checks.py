"""An aspect promises no more than the signal ahead shows. The truth has aspects only with an external interlocking."""

from collections import defaultdict

from blockpost.analysis.scoring.findings import Rule, Violation
from blockpost.analysis.scoring.replay import Replay
from blockpost.nodes.base.truth import Aspect
from blockpost.topology.model.layout import SignalKind


class AspectChecks:
    def __init__(self, replay: Replay) -> None:
        self._replay, self._layout = replay, replay.layout
        self._aspects: dict[int, Aspect] = defaultdict(lambda: "stop")
        self._since_ms: dict[int, int] = defaultdict(int)
        # The signals whose aspects have depended on each signal, and on each set of points.
        self._behind_signal: dict[int, set[int]] = defaultdict(set)
        self._behind_points: dict[int, set[int]] = defaultdict(set)
        self._moved_ms: dict[int, int] = defaultdict(int)  # by signal: when such points last moved
        self._wrong: dict[int, Violation] = {}  # by signal, for as long as it lasts
        self.changed: set[int] = set()

    def show(self, signal: int, aspect: Aspect) -> None:
        self._aspects[signal], self._since_ms[signal] = aspect, self._replay.now_ms
        self.changed.update((signal, *self._behind_signal[signal]))

    def move_points(self, points: int) -> None:
        for signal in self._behind_points.get(points, ()):
            self._moved_ms[signal] = self._replay.now_ms
            self.changed.add(signal)

    def judge(self) -> None:
        """At the end of a millisecond."""
        for signal in sorted(self.changed):
            self._judge(signal)
        self.changed.clear()

    def _judge(self, index: int) -> None:
        layout, late, aspect = self._layout, self._replay.late, self._aspects[index]
        signal, ahead, is_wrong = layout.signals[index], None, False
        is_distant = signal.kind is SignalKind.DISTANT
        if aspect in ("preliminary_caution", "clear") and (is_distant or signal.aspects > 2) and not signal.is_entry:
            ahead, leads_out = self._signal_ahead(index)
            beyond = "clear" if leads_out else "stop" if ahead is None else self._aspects[ahead]
            has_four = signal.aspects > 3 and not is_distant
            is_wrong = beyond in ("stop", "shunt") or (has_four and (aspect, beyond) == ("clear", "caution"))
        if not is_wrong:
            if over := self._wrong.pop(index, None):
                late.answered(index, over)
        elif index not in self._wrong:
            cause, about = "no signal was ahead of it", [signal]
            if ahead is not None:
                about.append(layout.signals[ahead])
                cause = f"signal {about[-1].id} showed {self._aspects[ahead]}"
            text = f"signal {signal.id} showed {aspect.replace('_', ' ')} while {cause}"
            self._wrong[index] = violation = Violation(self._replay.now_ms, text, Rule.ASPECT, tuple(about))
            cause_ms = max(self._moved_ms[index], 0 if ahead is None else self._since_ms[ahead])
            # Two orders that are given together may arrive apart.
            due_ms = max(cause_ms + late.answer_ms(index), self._since_ms[index] + late.in_flight_ms(index))
            late.hold(index, violation, due_ms)

    def _signal_ahead(self, signal: int) -> tuple[int | None, bool]:
        """As the points lie; and whether the way leaves the railway instead."""
        layout = self._layout
        self._note_points(signal, layout.signals[signal].edges[0])
        for edge in self._replay.way_as_set([*layout.signals[signal].edges]):
            if (ahead := layout.signal_after(edge)) is not None:
                self._behind_signal[ahead].add(signal)
                return ahead, False
            if not (onward := self._replay.after[edge]):
                return None, layout.edges[edge].end in layout.boundaries
            self._note_points(signal, onward[0])
        return None, False

    def _note_points(self, signal: int, edge: int) -> None:
        if needs := self._layout.edges[edge].points:
            self._behind_points[needs[0]].add(signal)
