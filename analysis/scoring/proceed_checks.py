"""While a signal shows proceed, its path holds no train, and is no part of another clear signal's path."""

from collections.abc import Iterator

from blockpost.analysis.scoring.cleared_paths import ClearedPath, ClearedPaths, Finding
from blockpost.analysis.scoring.findings import Allowance, Breach, Rule
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.topology.model.layout import SignalKind


class ProceedChecks:
    def __init__(self, replay: Replay, paths: ClearedPaths) -> None:
        self._replay, self._layout, self._paths = replay, replay.layout, paths

    def judge(self, path: ClearedPath) -> Iterator[Finding]:
        if self._is_shown(path):
            self._paths.depend(path, path.ways)
            yield from self._judge_trains(path)
            yield from self._judge_conflicts(path) if path.train is None else ()

    def _is_shown(self, path: ClearedPath) -> bool:
        shown, kind = self._replay.signals[path.signal], self._layout.signals[path.signal].kind
        return shown.shows == "proceed" and shown.since_ms <= path.since_ms and kind is not SignalKind.PLACING

    def _judge_trains(self, path: ClearedPath) -> Iterator[Finding]:
        replay, signal = self._replay, self._layout.signals[path.signal]
        for index in path.ways:
            section = self._layout.sections[index]
            for train in () if path.is_shunt and section.station is not None else replay.occupants[index]:
                if index in replay.undetected:
                    yield Allowance.DETECTION_FAILED
                elif not self._is_astride(path, train) and train not in path.trains_met:
                    path.trains_met.add(train)
                    where = f"into section {section.id}, which train {train.unit} occupied"
                    text, about = f"signal {signal.id} showed proceed {where}", (section, signal, train.unit)
                    yield Breach(Rule.PROCEED_INTO_OCCUPIED, text, about, replay.occupied_ms[index])

    def _is_astride(self, path: ClearedPath, train: Train) -> bool:
        """Its head is beyond the signal because it has reversed or been put there, not because it has passed."""
        return path.edges[0] in train.began_on

    def _judge_conflicts(self, path: ClearedPath) -> Iterator[Finding]:
        layout, late, met = self._layout, self._replay.late, {path}
        for section in path.ways:
            for other in self._paths.over[section]:
                if other in met or other.train is not None or not self._is_shown(other):
                    continue
                met.add(other)
                # It is reported once: for the external signal if only one is, and otherwise for the later.
                own, theirs = ((late.is_external(one.signal), one.since_ms, one.signal) for one in (path, other))
                if own > theirs:
                    first, second, place = (
                        layout.signals[other.signal],
                        layout.signals[path.signal],
                        layout.sections[section],
                    )
                    text = f"signals {first.id} and {second.id} both showed proceed into section {place.id}"
                    since_ms = None if late.is_external(other.signal) else other.since_ms
                    yield Breach(Rule.CONFLICTING_SIGNALS, text, (place, first, second), since_ms)
