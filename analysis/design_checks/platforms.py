"""Finds stops at which the train is too long for its track, or passengers have no platform."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from blockpost.analysis.design_checks.running import TimedTrain
from blockpost.topology.errors import some
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.reachability import likewise
from blockpost.topology.model.refusals import track_name
from blockpost.topology.model.timetable import Call


def short_tracks(layout: Layout, trains: list[TimedTrain]) -> Iterator[tuple[str, str]]:
    """One warning for each track, about the longest train. With no track booked, the longest usable one counts."""
    whole_m, platform_m = _lengths_m(layout, is_platform=False), _lengths_m(layout, is_platform=True)
    found: dict[int, list[tuple[float, Call, float]]] = defaultdict(list)
    for unit, run in trains:
        for index, sections in run.tracks.items():
            if not (call := unit.calls[index]).stops:
                continue
            platforms = [s for s in sections if layout.sections[s].platform and _has_passengers(call)]
            lengths_m = platform_m if platforms else whole_m
            best = max(platforms or sections, key=lengths_m.__getitem__)
            train_m = max(unit.stock_before(index).length_m, unit.stock_after(index).length_m)
            if train_m > lengths_m[best] + TOLERANCE_M:
                found[best].append((train_m, call, lengths_m[best]))
    for section, stops in found.items():
        stops.sort(key=lambda stop: -stop[0])
        train_m, call, length_m = stops[0]
        track = ("the platform of " if length_m < whole_m[section] else "") + track_name(layout, section)
        text = f"train {call.service.number!r}, {train_m:,g} m, is longer than {track}, {length_m:,g} m"
        text += ", where it stops; lengthen the track, book a longer one, or use shorter stock"
        yield call.source, text + likewise([call.service.number for _, call, _ in stops])


def missing_platforms(layout: Layout, trains: list[TimedTrain]) -> Iterator[tuple[str, str]]:
    """One warning for each track. A train that also stops at a platform of that station is only shunting."""
    found: dict[tuple[int, ...], list[Call]] = defaultdict(list)
    for unit, run in trains:
        stops = {index: sections for index, sections in run.tracks.items() if unit.calls[index].stops}
        served = {
            unit.calls[i].place for i, sections in stops.items() if any(layout.sections[s].platform for s in sections)
        }
        for index, sections in stops.items():
            if any(layout.sections[section].platform for section in sections):
                continue
            call = unit.calls[index]
            beside = (unit.calls[other].place for other in (index - 1, index + 1) if other in stops)
            if _has_passengers(call) and not (call.place in served and call.place in beside):
                found[tuple(sorted(sections))].append(call)
    for bare, calls in found.items():
        call = calls[0]
        others = dict.fromkeys(repr(s.track or s.id) for s in layout.sections if s.station == call.place and s.platform)
        remedy = f"book a track that has one ({some(others)})" if others else "give the station one"
        text = (
            f"passenger train {call.service.number!r} stops on {' or '.join(track_name(layout, s) for s in bare[:3])}"
        )
        text += f", which has no platform; {remedy}, let it pass, or make its category freight"
        yield call.source, text + likewise([call.service.number for call in calls])


def _has_passengers(call: Call) -> bool:
    return call.service.category == "passenger"


def _lengths_m(layout: Layout, is_platform: bool) -> dict[int, float]:
    """By section. A track that is divided into several sections under one number counts as a whole."""
    tracks: dict[int, Hashable] = {
        index: (section.station, section.track) if section.track else index
        for index, section in enumerate(layout.sections)
        if section.station
    }
    totals_m: dict[Hashable, float] = defaultdict(float)
    for edge in layout.edges[::2]:
        if edge.section in tracks and (edge.stopping or not is_platform):
            totals_m[tracks[edge.section]] += edge.length_m
    return {section: totals_m[track] for section, track in tracks.items()}
