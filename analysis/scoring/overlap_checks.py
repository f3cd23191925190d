"""The overlap rule: a train that fails to stop at the end of its path must find the track beyond it safe."""

from collections.abc import Iterator

from blockpost.analysis.scoring.cleared_paths import ClearedPath, ClearedPaths, Finding, exit_overlap_m
from blockpost.analysis.scoring.findings import Allowance, Breach, Rule
from blockpost.analysis.scoring.flank_checks import FlankChecks
from blockpost.analysis.scoring.replay import Replay
from blockpost.topology.model.layout import SignalKind

BERTH_MS = 30_000  # after so long in the last section, a train is taken to be under control
SWING_MS = 30_000  # for an overlap to swing, besides the time that the points take
_TOLERANCE_M = 0.02


class OverlapChecks:
    def __init__(self, replay: Replay, paths: ClearedPaths, flanks: FlankChecks, throw_ms: int) -> None:
        self._flanks = flanks
        self._replay, self._layout, self._paths, self._throw_ms = replay, replay.layout, paths, throw_ms

    def judge(self, path: ClearedPath) -> Iterator[Finding]:
        layout, overrides = self._layout, path.overrides
        is_placing = layout.signals[path.signal].kind is SignalKind.PLACING
        berth_for_ms = 0 if path.berth_ms is None else self._replay.now_ms - path.berth_ms
        if path.is_shunt or is_placing or not path.needs_overlap or berth_for_ms >= BERTH_MS:
            return
        usual_m = exit_overlap_m(layout, path)
        wanted_m = usual_m if overrides.overlap_m is None else overrides.overlap_m
        release_ms = overrides.overlap_release_ms
        if path.berth_ms is not None and release_ms is not None and berth_for_ms >= release_ms:
            wanted_m = 0
        found = [*self._judge_length(path, wanted_m)]
        yield from found
        if wanted_m < usual_m and any(one not in found for one in self._judge_length(path, usual_m)):
            yield Allowance.ROUTE_OVERRIDE
        path.settles_ms = path.swing_ends_ms or path.settles_ms
        if wanted_m and self._replay.now_ms > path.settles_ms and layout.signal_after(path.edges[-1]) is not None:
            yield from self._flanks.judge_overlap(path, self._overlap(path, wanted_m)[0])

    def _judge_length(self, path: ClearedPath, length_m: float) -> Iterator[Finding]:
        layout, replay = self._layout, self._replay
        if not length_m or (exit_signal := layout.signal_after(path.edges[-1])) is None:
            return
        overlap = f"the overlap beyond signal {layout.signals[exit_signal].id}"
        needed = f"while it was needed for {self._paths.describe(path)}"
        ways, is_cut_short = self._overlap(path, length_m)
        self._paths.depend(path, ways)
        if is_cut_short:
            yield Allowance.OVERLAP_CUT_SHORT
        yield from self._judge_points(path, ways, f"{overlap}, {needed}")
        for section, way in ways.items():
            where, about = (
                f"section {layout.sections[section].id}",
                (layout.sections[section], layout.signals[path.signal]),
            )
            for train in replay.occupants[section]:
                if not self._paths.is_own(path, train):
                    intrusion = f"train {train.unit} was in {overlap}, in {where}, {needed}"
                    breach = Breach(Rule.OVERLAP, intrusion, (*about, train.unit), replay.occupied_ms[section])
                    yield breach if train.overrun_ms is None else Allowance.OVERRUN
            for other in self._paths.over[section]:
                is_entered = other.train is not None and section in other.train.ways
                if not (is_entered or other.is_at_journeys_end or other.ways[section][: len(way)] == way != []):
                    text = f"{self._paths.describe(other)} ran across or against {overlap}, in {where}, {needed}"
                    yield Breach(Rule.OVERLAP, text, (*about, layout.signals[other.signal]))

    def _overlap(self, path: ClearedPath, length_m: float) -> tuple[dict[int, list[int]], bool]:
        """Its edges in each section, and whether it ends early at points that cannot be set for it."""
        edges, own = self._layout.edges, {self._layout.edges[edge].section for edge in path.edges}
        ways: dict[int, list[int]] = {}
        taken, covered_m = [*path.edges], 0.0
        while onward := self._replay.after[taken[-1]]:
            section = edges[onward[0]].section
            is_new = section != edges[taken[-1]].section
            if is_new and (covered_m >= length_m - _TOLERANCE_M or section in own or section in ways):
                break
            edge = next(filter(self._replay.is_set, onward), None)
            if edge is None and len(onward) == 1:
                if self._is_held_against(path, onward[0], taken):
                    return ways, True
                edge = onward[0]
            way = ways.setdefault(section, [])
            if edge is None or edge in way:
                break  # facing points are moving, or the track has come round in a ring
            way.append(edge)
            taken.append(edge)
            covered_m += edges[edge].length_m
        return ways, False

    def _is_held_against(self, path: ClearedPath, trailing: int, taken: list[int]) -> bool:
        """By their other end, which the train runs over first, or by the route's author."""
        edges, needs = self._layout.edges, self._layout.edges[trailing].points
        assert needs is not None
        ends = (needs[0], self._layout.points[needs[0]].partner)
        fixed = [*path.overrides.overlap_points, *(lie for edge in taken if (lie := edges[edge].points))]
        return any(points in ends and position is not needs[1] for points, position in fixed)

    def _judge_points(self, path: ClearedPath, ways: dict[int, list[int]], overlap: str) -> Iterator[Finding]:
        """Facing points may swing, and trailing points beyond them may then take a little longer to follow."""
        layout, replay = self._layout, self._replay
        edges = [edge for way in ways.values() for edge in way]
        signal = layout.signals[path.signal]
        wrong = [edge for edge in edges if not replay.is_set(edge)]
        ahead = replay.after[edges[-1] if edges else path.edges[-1]]
        is_swinging = len(ahead) > 1 and layout.edges[ahead[0]].section in ways and not any(map(replay.is_set, ahead))
        if not wrong and not is_swinging:
            if path.swing_ends_ms is not None and replay.now_ms > path.swing_ends_ms:
                yield Breach(Rule.OVERLAP, f"points took too long to swing {overlap}", (signal,))
            path.swing_ends_ms = None
            return
        if is_swinging and path.swing_ends_ms is None:
            path.swing_ends_ms = replay.now_ms + SWING_MS + replay.lies.count(None) * self._throw_ms
        if path.swing_ends_ms is not None and replay.now_ms <= path.swing_ends_ms:
            yield Allowance.OVERLAP_SWINGING
            return
        for points in map(replay.points_of, wrong + ahead[:1] * is_swinging):
            yield Breach(Rule.OVERLAP, f"points {points.id} were not set for {overlap}", (points, signal))
