"""Adds the signals that a map lacks: for starting, before junctions, for blocks, and where routes would be too many."""

from itertools import pairwise

from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.osm.names import Names
from blockpost.topology.formats.osm.stretches import Post, Run, Stretch, Stretches

MOST_WAYS = 24  # from any place to the next signals; a signal before facing points may have twice as many
MOST_JUNCTIONS = 40  # in one route
SHORTEST_BLOCK_M = 1500
_STANDING_M = 300  # track on which it is worth holding a train
_PROTECTED_M = 1000  # a mapped signal this far before a junction is taken to be the one that protects it
_HOME_M = 200  # from a home signal on open line to its points
_BRAKING_MPS2 = 0.5
_FASTEST_ON_THREE_ASPECTS_KMH = 160


def aspects(speed_kmh: float) -> int:
    """Fast trains are warned two blocks ahead."""
    return 4 if speed_kmh > _FASTEST_ON_THREE_ASPECTS_KMH else 3


def block_m(speed_kmh: float) -> float:
    braking_m = (speed_kmh / 3.6) ** 2 / (2 * _BRAKING_MPS2)
    return max(SHORTEST_BLOCK_M, braking_m / (aspects(speed_kmh) - 2))


class Signaller:
    def __init__(self, stretches: Stretches, names: Names, report: ImportReport) -> None:
        self._stretches, self._names, self._report = stretches, names, report

    def add_missing(self) -> None:
        for step in (self._start, self._protect, self._divide):
            for stretch, sense in self._stretches.runs():
                step(stretch, sense)
        self._bound_routes()

    def _add(self, stretch: Stretch, at_m: float, sense: int, why: str) -> None:
        if stretch.can_have_signal(at_m) and (at_m, sense) not in stretch.signals:
            stretch.signals[at_m, sense] = post = Post(self._names.numbered("S"), is_mapped=False)
            stretch.section_ends_m.add(at_m)
            self._report.add("guessed", "signals", stretch.source, f"Signal {post.name!r} is added {why}.")

    def _start(self, stretch: Stretch, sense: int) -> None:
        for track in stretch.station_tracks:
            at_m = track.end_m if sense > 0 else track.start_m
            self._add(stretch, at_m, sense, f"for trains to start from track {track.number} of {track.station}")
        if stretch.end(1) is stretch.end(-1):
            for at_m in (stretch.joints_m[1], stretch.joints_m[-2]):
                self._add(stretch, at_m, sense, "on a loop that comes back to where it began")

    def _protect(self, stretch: Stretch, sense: int) -> None:
        """Before a junction, on track where a train can stand or from which it can come in."""
        if not stretch.end(sense).is_junction:
            return
        end_m, own_m = stretch.end_m(sense), stretch.signals_m(sense)
        if own_m and abs(end_m - own_m[-1]) <= _PROTECTED_M:
            return
        is_way_in = not stretch.end(-sense).is_junction
        if not is_way_in and (stretch.track_m < _STANDING_M or self._is_protected((stretch, sense))):
            return
        at_m = stretch.joint(end_m - sense * _HOME_M) if stretch.track_m > SHORTEST_BLOCK_M else end_m
        self._add(stretch, end_m if _station_at(stretch, at_m) else at_m, sense, "to protect the junction ahead")

    def _is_protected(self, run: Run) -> bool:
        """By a mapped signal on the straight way behind, as between a home signal and the platforms."""
        behind_m, back = run[0].length_m, (run[0], -run[1])
        for _ in range(MOST_JUNCTIONS):
            if behind_m > _PROTECTED_M or not (onward := self._stretches.onward(back)):
                break
            stretch, sense = back = onward[0]
            if own_m := stretch.signals_m(-sense):
                is_near = behind_m + abs(own_m[-1] - stretch.end_m(-sense)) <= _PROTECTED_M
                return is_near and stretch.signals[own_m[-1], -sense].is_mapped
            behind_m += stretch.length_m
        return False

    def _divide(self, stretch: Stretch, sense: int) -> None:
        """Trains seldom run against the usual direction, so they get no blocks."""
        if stretch.usual == -sense or stretch.track_m < SHORTEST_BLOCK_M or stretch.is_yard:
            return
        for start_m, end_m in pairwise([stretch.end_m(-sense), *stretch.signals_m(sense), stretch.end_m(sense)]):
            first, last = sorted(map(stretch.index_at, (start_m, end_m)))
            wanted_m = block_m(max(stretch.speeds_kmh[first : last + 1]))
            is_mapped = all((post := stretch.signals.get((m, sense))) and post.is_mapped for m in (start_m, end_m))
            blocks = int(abs(end_m - start_m) // wanted_m)
            for number in range(1, blocks if blocks > 2 or not is_mapped else 0):
                at_m = start_m + (end_m - start_m) * number / blocks
                # Signals for the two directions share a joint where they can.
                opposite = (m for m in stretch.signals_m(-sense) if abs(m - at_m) < wanted_m / 5)
                if not _station_at(stretch, at_m := next(opposite, at_m)):
                    self._add(stretch, stretch.joint(at_m), sense, "to divide a long block")

    def _bound_routes(self) -> None:
        """Counts the ways on from each run, last runs first, and puts a signal where they become too many."""
        counts: dict[Run, tuple[int, int]] = {}  # of ways to the next signals, and of junctions on the longest
        for first in self._stretches.runs():
            stack, entered = [first], set[Run]()
            while stack:
                stretch, sense = run = stack[-1]
                onward = self._stretches.onward(run)
                if run in counts or not onward or stretch.signals_m(sense):
                    counts.setdefault(stack.pop(), (1, 0))
                elif run not in entered:
                    entered.add(run)
                    for other in onward:
                        if other in entered and other not in counts:
                            self._add(other[0], other[0].end_m(other[1]), other[1], "on a ring")
                            counts[other] = (1, 0)
                    stack += [other for other in onward if other not in counts]
                else:
                    ways = sum(counts[other][0] for other in onward)
                    junctions = 1 + max(counts[other][1] for other in onward)
                    if ways * (1 if stretch.track_m < _STANDING_M / 3 else 2) > MOST_WAYS or junctions > MOST_JUNCTIONS:
                        self._add(stretch, stretch.end_m(sense), sense, "to keep the number of routes within bounds")
                        ways, junctions = 1, 0
                    counts[stack.pop()] = (ways, junctions)


def _station_at(stretch: Stretch, at_m: float) -> bool:
    return any(track.start_m < at_m < track.end_m for track in stretch.station_tracks)
