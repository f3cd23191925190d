"""Points must not move under a train or ahead of a clear signal, and the two ends of a pair must keep together."""

from collections.abc import Iterator

from blockpost.analysis.scoring.cleared_paths import ClearedPath, ClearedPaths, Finding
from blockpost.analysis.scoring.findings import Breach, Rule
from blockpost.analysis.scoring.replay import Replay
from blockpost.topology.model.layout import Points, Position


class PointsChecks:
    def __init__(self, replay: Replay, paths: ClearedPaths) -> None:
        self._replay, self._layout, self._paths = replay, replay.layout, paths
        self.moved_ends: dict[int, Position | None] = {}  # of pairs, in this millisecond, with how each lay before
        self._set_off_alone: dict[int, Position] = {}  # ends that have left their partners behind in this lie

    def move(self, index: int, position: Position | None) -> None:
        replay, points = self._replay, self._layout.points[index]
        if points.partner is not None:
            self.moved_ends.setdefault(index, replay.lies[index])
        replay.lies[index] = position
        for train in replay.occupants[points.section]:
            train.motion.is_way_in_doubt = True
            replay.report(
                Rule.POINTS_UNDER_TRAIN, f"points {points.id} moved under train {train.unit}", points, train.unit
            )
        self._paths.touch(points.section)

    def judge_pairs(self) -> None:
        """The ends set off together, though one may arrive first. One that only loses its lie for a while may do so."""
        lies, apart = self._replay.lies, set()
        for index, before in self.moved_ends.items():
            partner = self._layout.points[index].partner
            assert partner is not None
            if lies[index] is None:
                if before is not None and lies[partner] is before:
                    self._set_off_alone[index] = before
            elif self._set_off_alone.pop(index, lies[index]) is not lies[index] or lies[partner] not in (
                None,
                lies[index],
            ):
                apart.add((min(index, partner), max(index, partner)))
        self.moved_ends.clear()
        for ends in sorted(apart):
            one, other = (self._layout.points[end] for end in ends)
            self._replay.report(Rule.PAIRED_POINTS, f"paired points {one.id} and {other.id} moved apart", one, other)

    def judge(self, path: ClearedPath) -> Iterator[Finding]:
        """While its signal shows proceed, all its points lie for it, and so do their other ends."""
        layout, lies = self._layout, self._replay.lies
        if path.train is not None:
            return
        signal = layout.signals[path.signal]

        def breach(points: Points, fault: str) -> Breach:
            text = f"signal {signal.id} showed proceed while points {points.id} {fault}"
            return Breach(Rule.PROCEED_OVER_POINTS, text, (points, signal))

        beyond = self._replay.after[path.edges[-1]]
        if beyond and beyond[0] not in layout.signal_before and beyond[0] not in path.edges:
            yield breach(self._replay.points_of(beyond[0]), "were moving")
        for index, position in (lie for edge in path.edges if (lie := layout.edges[edge].points)):
            points = layout.points[index]
            self._paths.depend(path, [points.section])
            if lies[index] is not position:
                yield breach(points, "were not set for it")
            elif points.partner is not None:
                partner = layout.points[points.partner]
                self._paths.depend(path, [partner.section])
                if lies[points.partner] is not position:
                    yield breach(partner, f"did not lie as their other end, {points.id}")
