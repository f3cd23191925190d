"""Makes a trip's times complete and rising."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate, pairwise

from blockpost.topology.errors import some
from blockpost.topology.formats.gtfs.model import StopTime, distance_m
from blockpost.topology.formats.import_report import Outcome
from blockpost.topology.model.railway_time import SECOND_MS, format_time

BLANK, UNREADABLE = -1, -2  # in place of a time

_HOUR_S, _DAY_S = 3600, 86_400
_USUAL_MPS = 15.0
_UNKNOWN_HOP_M = 2000.0

Note = Callable[[Outcome, StopTime, str], None]


def with_sound_times(calls: list[StopTime], note: Note) -> list[StopTime] | None:
    """Keeps as many of the times as can be in order, and estimates the rest by distance. None if under two are."""
    times = [time for call in calls for time in (call.arrival_s, call.departure_s)]
    if times[0] >= 0 and all(0 <= later - time < 20 * _HOUR_S for time, later in pairwise(times)):
        return calls
    _put_on_right_day(times)
    kept = _longest_rising(times)
    known = {}
    for index in range(len(calls)):
        if own := [times[at] for at in (2 * index, 2 * index + 1) if at in kept]:
            known[index] = (own[0], own[-1])
    if len(known) < 2:
        return None
    hops_m = (
        distance_m(one.stop.position, other.stop.position) if one.stop.position and other.stop.position else None
        for one, other in pairwise(calls)
    )
    at_m = [0.0, *accumulate(_UNKNOWN_HOP_M if hop_m is None else max(hop_m, 1.0) for hop_m in hops_m)]
    timed, sound, blank = list(known), [], []
    for index, call in enumerate(calls):
        arrival_s, departure_s = known.get(index) or (_estimate_s(index, timed, known, at_m),) * 2
        sound.append(call._replace(arrival_s=arrival_s, departure_s=departure_s))
        changed = [(old, new) for old, new in zip(call[1:3], (arrival_s, departure_s), strict=True) if old != new]
        if wrong := [(old, new) for old, new in changed if old != BLANK]:
            old, new = wrong[0]
            fault = "cannot be read" if old == UNREADABLE else f"is {_clock(old)}, out of order with the others"
            note("repaired", call, f"Its time at {call.stop.name} {fault}, so it becomes {_clock(new)}.")
        elif index not in known:
            blank.append(call)
    if blank:
        note("guessed", blank[0], f"Its blank times are estimated by distance, at {some(c.stop.name for c in blank)}.")
    return sound


def _clock(time_s: int) -> str:
    return format_time(time_s * SECOND_MS)


def _put_on_right_day(times: list[int]) -> None:
    """For 00:10 after 23:50, and for 41:30 after 17:29."""
    last = None
    for index, time in enumerate(times):
        if time < 0:
            continue
        if last is not None and not 0 <= time - last < 20 * _HOUR_S:
            nearest = time + round((last - time) / _DAY_S) * _DAY_S
            if nearest >= 0 and abs(nearest - last) < 6 * _HOUR_S:
                times[index] = nearest
        last = times[index]


def _longest_rising(times: list[int]) -> set[int]:
    """The indices of the longest subsequence that never falls. Of equals, it keeps the earlier times of the trip."""
    ends: list[int] = []
    follower: dict[int, int | None] = {}
    for index in reversed(range(len(times))):
        if times[index] >= 0:
            length = bisect_right(ends, -times[index], key=lambda end: -times[end])
            follower[index] = ends[length - 1] if length else None
            ends[length : length + 1] = [index]
    kept, at = set(), ends[-1] if ends else None
    while at is not None:
        kept.add(at)
        at = follower[at]
    return kept


def _estimate_s(index: int, timed: list[int], known: dict[int, tuple[int, int]], at_m: list[float]) -> int:
    place = bisect_right(timed, index)
    if place == 0:
        return max(0, round(known[timed[0]][0] - (at_m[timed[0]] - at_m[index]) / _USUAL_MPS))
    before = timed[place - 1]
    left_s, run_m = known[before][1], at_m[index] - at_m[before]
    if place == len(timed):
        return round(left_s + run_m / _USUAL_MPS)
    after = timed[place]
    return round(left_s + (known[after][0] - left_s) * run_m / (at_m[after] - at_m[before]))
