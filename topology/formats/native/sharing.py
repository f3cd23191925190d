"""Finds the stops that are booked in one platform at one time, and fixes where both trains stand.

Bookings that merely clash are left alone: the later train then waits, or is sent to another track.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

from blockpost.topology.formats.native.associations import Stay
from blockpost.topology.formats.native.platforms import Platform, Platforms, standing
from blockpost.topology.formats.native.units import Working
from blockpost.topology.model.driving import PLATFORM_GAP_M, TOLERANCE_M
from blockpost.topology.model.layout import Layout, SignalKind
from blockpost.topology.model.railway_time import MINUTE_MS
from blockpost.topology.model.timetable import Action, Sharing

LEAST_OVERLAP_MS = MINUTE_MS  # with less, the first train is leaving by the time that the second could be called on


@dataclass(frozen=True, slots=True)
class _Pair:
    """How a second train can stand with a first."""

    second: Stay
    platform: Platform  # as the second enters it
    facing: Platform  # as the first stands in it


def share_platforms(layout: Layout, workings: list[Working]) -> None:
    stops: dict[tuple[str | None, str], list[Stay]] = defaultdict(list)
    for working in workings:
        for index, call in enumerate(working.unit.calls):
            is_timed = call.arrival_ms is not None or _starts_there(layout, Stay(working, index))
            if call.stops and call.track is not None and is_timed and call.stopping_place is None:
                stops[call.place, call.track].append(Stay(working, index))
    sharer = _Sharer(layout)
    for stays in stops.values():
        stays.sort(key=lambda stay: stay.arrival_ms)
        for position, first in enumerate(stays):
            if first.call.sharing is None and first.call.action is not Action.STABLE:
                sharer.share(first, stays, position + 1)


def _starts_there(layout: Layout, stay: Stay) -> bool:
    working = stay.working
    is_placed = layout.signals[working.unit.entry].kind is SignalKind.PLACING
    return stay.index == 0 and is_placed and working.first.place == stay.call.place


class _Sharer:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._platforms = layout, Platforms(layout)

    def share(self, first: Stay, stays: list[Stay], start: int) -> None:
        """A train that stays long may have several others behind it, one after another."""
        pairs: list[_Pair] = []
        for position in range(start, len(stays)):
            second = stays[position]
            if second.arrival_ms + LEAST_OVERLAP_MS > (first.call.departure_ms or 0):
                break
            is_free = not pairs or pairs[-1].second.departure_ms <= second.arrival_ms
            if is_free and second.call.sharing is None and first.arrival_ms < second.arrival_ms < second.departure_ms:
                ways = (pair for pair in self._pairs(first, second) if not pairs or pair.platform == pairs[0].platform)
                pairs += list(ways)[:1]
        if pairs:
            self._stand(first, pairs)

    def _pairs(self, first: Stay, second: Stay) -> list[_Pair]:
        if first.working is second.working:
            return []
        found = []
        for platform in self._arrivals(second, is_called_on=True):
            # A train that starts there has come from neither side, and may face either way.
            facings = [platform, self._platforms.opposite(platform)][: 1 + _starts_there(self._layout, first)]
            if first.length_m + PLATFORM_GAP_M + second.length_m <= platform.length_m + TOLERANCE_M:
                arrivals = self._arrivals(first, is_called_on=False)
                found += [_Pair(second, platform, facing) for facing in facings if facing in arrivals]
        return [pair for pair in found if _lets_both_out(first, pair)]

    def _arrivals(self, stay: Stay, is_called_on: bool) -> list[Platform]:
        found = self._platforms.arrivals(self._platforms.paths(stay.working.unit), stay.index, is_called_on)
        return [platform for platform in found if self._layout.sections[platform.section].track == stay.call.track]

    def _stand(self, first: Stay, pairs: list[_Pair]) -> None:
        platform, facing = pairs[0].platform, pairs[0].facing
        longest_m = max(pair.second.length_m for pair in pairs)
        far_m = max(platform.stop_m, first.length_m + PLATFORM_GAP_M + longest_m)
        near_m = round(far_m - first.length_m, 6)
        division, seconds = (platform.edges[0], near_m), tuple(pair.second.partner for pair in pairs)
        sharing = Sharing(True, division, _first_leaves_backwards(first, pairs[0]), seconds)
        self._put(first, facing, far_m if facing == platform else platform.length_m - near_m, sharing)
        for second in (pair.second for pair in pairs):
            backwards = None if second.call.action is Action.STABLE else second.call.action is Action.REVERSE
            self._put(second, platform, near_m - PLATFORM_GAP_M, Sharing(False, division, backwards, (first.partner,)))

    def _put(self, stay: Stay, platform: Platform, head_m: float, sharing: Sharing) -> None:
        stay.working.change_call(stay.index, replace(stay.call, sharing=sharing))
        stay.working.unit = standing(self._layout, stay.working.unit, stay.index, platform, head_m)


def _first_leaves_backwards(first: Stay, pair: _Pair) -> bool:
    return (first.call.action is Action.REVERSE) == (pair.facing == pair.platform)


def _lets_both_out(first: Stay, pair: _Pair) -> bool:
    second = pair.second
    if _first_leaves_backwards(first, pair):
        return second.call.action is not Action.STOP and second.departure_ms <= first.departure_ms
    return second.call.action is not Action.STOP or first.departure_ms <= second.departure_ms
