"""Binds each join and division to one track, and fixes where every train of it stands there."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice, product

from blockpost.topology.errors import Diagnostics, some
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.associations import Stay
from blockpost.topology.formats.native.entries import Entries
from blockpost.topology.formats.native.platforms import Platform, Platforms, ending_at, standing
from blockpost.topology.formats.native.units import Working
from blockpost.topology.model.disturbances import Distribution
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Layout, Signal, SignalKind, Way
from blockpost.topology.model.paths import find_paths
from blockpost.topology.model.railway_time import format_time, to_ms
from blockpost.topology.model.refusals import place_name, track_name, why_no_path
from blockpost.topology.model.routes import add_route, end_of
from blockpost.topology.model.station_tracks import inner_tracks
from blockpost.topology.model.timetable import Action, Unit

_MOST_ARRANGEMENTS = 64  # tried for one track


class _ArrangementError(Exception):
    """Its arguments are a place in the timetable, and why trains cannot join or divide as it says."""


@dataclass(slots=True)
class _Arrangement:
    """The trains of a meeting in one platform. Metres count along the way by which the first of them enters."""

    facing: dict[Stay, Platform]  # as each arrives, or as a portion leaves
    heads_m: dict[Stay, float] = field(default_factory=dict)
    at_front: set[Stay] = field(default_factory=set)
    ends_m: list[float] = field(default_factory=list)


class Platforming:
    def __init__(
        self,
        layout: Layout,
        entries: Entries,
        settings: schema.Settings,
        workings: list[Working],
        diagnostics: Diagnostics,
    ) -> None:
        self._layout, self._entries, self._settings, self._diagnostics = layout, entries, settings, diagnostics
        self._platforms = Platforms(layout)
        self._signals: dict[tuple[Platform, int], int] = {}
        self._stops: dict[tuple[str | None, str | None], list[Stay]] = defaultdict(list)  # by place and track
        for working in workings:
            for index, call in enumerate(working.unit.calls):
                if call.stops and call.track is not None:
                    self._stops[call.place, call.track].append(Stay(working, index))
        self._unplaced: set[Working] = set()

    def bind(self, first: Stay) -> None:
        """Takes the first arrangement that lets every train go on, or else the first that fits."""
        stays = first.tree()
        if self._unplaced.isdisjoint(stay.working for stay in stays):
            try:
                arrangements = self._arrangements(first)
                fallback = next(arrangements)
                chosen = (
                    fallback if self._has_paths(fallback) else next(filter(self._has_paths, arrangements), fallback)
                )
                self._apply(chosen)
                return
            except _ArrangementError as error:
                self._diagnostics.error(*error.args)
        self._unplaced.update(stay.working for stay in stays)

    def _arrangements(self, first: Stay) -> Iterator[_Arrangement]:
        """Raises the first objection, if there are none."""
        stays, track, objections, is_found = first.tree(), _booked_track(first), [], False
        for platform in self._candidates(first, track):
            try:
                choices = [[platform], *(self._facings(stay, platform) for stay in stays[1:])]
            except _ArrangementError as error:
                objections.append(error)
                continue
            for facing in islice(product(*choices), _MOST_ARRANGEMENTS):
                try:
                    yield self._arranged(first, dict(zip(stays, facing, strict=True)))
                    is_found = True
                except _ArrangementError as error:
                    objections.append(error)
        if not is_found:
            raise objections[0]

    def _candidates(self, first: Stay, track: str | None) -> list[Platform]:
        sections, stays = self._layout.sections, first.tree()
        found = [own for own in self._arrivals(first, track) if track in (None, sections[own.section].track)]
        if not found:
            where = f"track {track!r} of {first.call.place!r}" if track else f"any track of {first.call.place!r}"
            cause = f"{first.name} cannot {'be joined' if stays[1].is_joiner else 'divide'} on {where}"
            need = "a track that it can reach, of one section without points, with a signal or buffer stop at its end"
            raise _ArrangementError(stays[1].source, f"{cause}; book it on {need}")
        from_ms, until_ms = first.arrival_ms, max(stay.departure_ms for stay in stays)

        def drawbacks(platform: Platform) -> tuple[bool, int]:
            section = sections[platform.section]
            others = self._stops[section.station, section.track]
            return not section.platform, sum(s.arrival_ms <= until_ms and from_ms <= s.departure_ms for s in others)

        return found if track else sorted(found, key=drawbacks)

    def _arrivals(self, stay: Stay, track: str | None) -> list[Platform]:
        unit = ending_at(self._on_track(stay.working.unit, stay.index, track), stay.index)
        if not (paths := self._platforms.paths(unit)).first:
            index, cause = why_no_path(self._layout, unit)
            call = unit.calls[index]
            lead = f"no routes lead train {call.service.number!r} on to {place_name(call.place)}"
            raise _ArrangementError(call.source, f"{lead}: {cause}")
        return self._platforms.arrivals(paths, stay.index, stay.is_joiner)

    def _on_track(self, unit: Unit, index: int, track: str | None) -> Unit:
        call = unit.calls[index]
        if call.track != track:
            is_inner = (call.place, track) in inner_tracks(self._layout, {call.place})
            call = replace(call, track=track, is_track_inner=is_inner)
        return replace(unit, calls=(*unit.calls[:index], call, *unit.calls[index + 1 :]))

    def _facings(self, stay: Stay, platform: Platform) -> list[Platform]:
        """The directions in which a joiner can enter the platform, or a portion leave it, the likelier first."""
        layout, ways = self._layout, [platform, self._platforms.opposite(platform)]
        track = track_name(layout, platform.section)
        if stay.is_joiner:
            arrivals = self._arrivals(stay, layout.sections[platform.section].track)
            if found := [way for way in ways if way in arrivals]:
                return found
            for route in layout.routes:
                if route.sections[-1] == platform.section and self._platforms.is_in_overlap(route):
                    signal = f"signal {layout.signals[route.signal].id!r}"
                    cause = f"{stay.name} cannot be called on to {track}, which lies in the overlap of {signal}"
                    raise _ArrangementError(stay.source, f"{cause}; give that signal a shorter overlap_m")
            cause = f"{stay.name} cannot join on {track}, since no route from a controlled signal takes it there"
            raise _ArrangementError(stay.source, f"{cause}; book both trains on another track, or add such a signal")
        ways = [way for way in ways if layout.edges[way.edges[-1]].way is not Way.BARRED]
        ways = [way for way in ways if layout.signal_after(way.edges[-1]) is not None]
        onward = stay.working.unit.calls[1:2]
        if onward:
            distances_m = {way: self._entries.distance_m(way.edges[-1], onward[0].place, None) for way in ways}
            ways = sorted((way for way in ways if distances_m[way] is not None), key=lambda way: distances_m[way] or 0)
        if stay.call.action is Action.REVERSE:
            ways.sort(key=lambda way: way == platform)
        if not ways:
            towards = f" towards {place_name(onward[0].place)}" if onward else ""
            cause = f"{stay.name} cannot start from {track}, which has no signal for the way{towards}"
            raise _ArrangementError(stay.call.source, f"{cause}; add one at that end, or divide on another track")
        return ways

    def _arranged(self, first: Stay, facing: dict[Stay, Platform]) -> _Arrangement:
        """The trains stand as far on as one train of their whole length would."""
        platform, arrangement = facing[first], _Arrangement(facing)
        self._stand(arrangement, first, -first.length_m, 0.0, platform)
        span_m = max(arrangement.ends_m) - min(arrangement.ends_m)
        if span_m > platform.length_m + TOLERANCE_M:
            trains = some(repr(stay.call.service.number) for stay in facing)
            track = f"{track_name(self._layout, platform.section)} has {platform.length_m:,g} m"
            remedy = "use shorter stock or another track, or lengthen it"
            raise _ArrangementError(
                first.changes[0].source, f"trains {trains} need {span_m:,g} m, but {track}; {remedy}"
            )
        offset_m = max(platform.stop_m, span_m) - max(arrangement.ends_m)
        for stay, head_m in arrangement.heads_m.items():
            is_along = facing[stay] == platform
            arrangement.heads_m[stay] = head_m + offset_m if is_along else platform.length_m - head_m - offset_m
        return arrangement

    def _stand(self, arrangement: _Arrangement, stay: Stay, low_m: float, high_m: float, along: Platform) -> None:
        """Puts a train between two places, and then its joiners and its portion at its ends."""
        facing = arrangement.facing
        arrangement.heads_m[stay] = high_m if facing[stay] == along else low_m
        arrangement.ends_m += (low_m, high_m)
        for other in stay.changes:
            is_same_way, length_m = facing[other] == facing[stay], other.length_m
            is_at_front = not is_same_way if other.is_joiner else _is_front_portion(stay, other, facing)
            if is_at_front:
                arrangement.at_front.add(other)
            gain_m = length_m if other.is_joiner else -length_m
            if is_at_front == (facing[stay] == along):
                end_m, high_m = high_m, high_m + gain_m
                self._stand(arrangement, other, min(end_m, high_m), max(end_m, high_m), along)
            else:
                end_m, low_m = low_m, low_m - gain_m
                self._stand(arrangement, other, min(end_m, low_m), max(end_m, low_m), along)
            if not other.is_joiner:
                _check_way_in(stay, other, is_at_front, facing)

    def _bound(self, arrangement: _Arrangement, stay: Stay, layout: Layout, signal: int | None) -> Unit:
        platform = arrangement.facing[stay]
        unit = self._on_track(stay.working.unit, stay.index, layout.sections[platform.section].track)
        call = unit.calls[stay.index]
        changes = zip(call.changes, stay.changes, strict=True)
        call = replace(call, changes=tuple(replace(c, is_at_front=s in arrangement.at_front) for c, s in changes))
        if signal is not None:
            unit = replace(unit, entry=signal, head_m=arrangement.heads_m[stay])
            call = replace(call, action=Action.STOP if call.action is Action.REVERSE else call.action)
        unit = replace(unit, calls=(*unit.calls[: stay.index], call, *unit.calls[stay.index + 1 :]))
        return standing(layout, unit, stay.index, platform, arrangement.heads_m[stay])

    def _has_paths(self, arrangement: _Arrangement) -> bool:
        for stay, platform in arrangement.facing.items():
            layout, signal = self._layout, None
            if stay.parent:
                layout = replace(layout, signals=[*layout.signals], routes=[*layout.routes])
                layout.routes_from = dict(layout.routes_from)
                signal = _add_placing_signal(layout, platform)
            unit = self._bound(arrangement, stay, layout, signal)
            # A later join or division has no place yet, so the train is followed only as far as that.
            later = (index for index, call in enumerate(unit.calls) if call.changes and index > stay.index)
            if not find_paths(layout, ending_at(unit, index) if (index := next(later, 0)) else unit).first:
                return False
        return True

    def _apply(self, arrangement: _Arrangement) -> None:
        portions = 0
        for stay, platform in arrangement.facing.items():
            signal = None
            if stay.parent:
                # Portions that stand together are announced at different signals.
                if (key := (platform, portions := portions + 1)) not in self._signals:
                    self._signals[key] = _add_placing_signal(self._layout, platform)
                signal = self._signals[key]
            if stay.call.track is None:
                self._stops[stay.call.place, self._layout.sections[platform.section].track].append(stay)
            stay.is_at_front = stay in arrangement.at_front
            stay.goes_back = stay.parent is not None and platform != arrangement.facing[stay.parent]
            stay.working.unit = self._bound(arrangement, stay, self._layout, signal)
        for stay in arrangement.facing:
            self._time_changes(stay, arrangement.facing)

    def _time_changes(self, stay: Stay, facing: dict[Stay, Platform]) -> None:
        """Coupling and uncoupling each take `coupling_s`, one after another."""
        coupling_s, ready_ms = self._settings.coupling_s, stay.arrival_ms
        for other in stay.changes:
            working = other.working
            ready_ms = max(ready_ms, other.arrival_ms if other.is_joiner else 0) + to_ms(coupling_s)
            if other.is_joiner:
                working.change_call(other.index, replace(other.call, joins=stay.partner, departure_ms=None))
                working.set_dwell(other.index, Distribution.exactly(coupling_s))
                continue
            working.unit = replace(working.unit, divides_from=stay.partner, entry_ms=ready_ms)
            if facing[other] != facing[stay] and other.call.action is not Action.STABLE:
                # The driver changes ends while the portion is being uncoupled.
                working.set_dwell(0, working.delays.dwells[0].at_least(self._settings.reverse_s - coupling_s))
        if stay.changes:
            stay.working.set_dwell(stay.index, stay.working.delays.dwells[stay.index].at_least(coupling_s))


def _booked_track(first: Stay) -> str | None:
    booked = [stay for stay in first.tree() if stay.call.track is not None]
    for stay in booked:
        if stay.call.track != booked[0].call.track:
            cause = f"{stay.name} is booked on track {stay.call.track!r} of {stay.call.place!r}, but {booked[0].name}"
            remedy = "trains that join or divide need the same track"
            raise _ArrangementError(stay.call.source, f"{cause} on track {booked[0].call.track!r}; {remedy}")
    return booked[0].call.track if booked else None


def _is_front_portion(parent: Stay, portion: Stay, facing: dict[Stay, Platform]) -> bool:
    """A portion is the rear as its parent arrives, unless it would then be in the way of a parent that reverses."""
    is_same_way = facing[portion] == facing[parent]
    if parent.parent and facing[parent] != facing[parent.parent]:  # itself a portion, which goes back
        return is_same_way and portion.departure_ms <= parent.departure_ms
    if parent.call.action is Action.REVERSE and not parent.parent:
        goes_on = is_same_way and portion.call.action is not Action.STABLE
        return goes_on or parent.departure_ms < portion.departure_ms
    is_behind = is_same_way and Action.STABLE not in (parent.call.action, portion.call.action)
    if is_behind and portion.departure_ms < (parent.call.departure_ms or 0):
        cause = f"{portion.name} is the rear portion, so it cannot leave before {parent.name} does"
        remedy = "book it later, or exchange the two trains' onward rows"
        raise _ArrangementError(portion.call.source, f"{cause} at {format_time(parent.departure_ms)}; {remedy}")
    return False


def _check_way_in(parent: Stay, portion: Stay, is_at_front: bool, facing: dict[Stay, Platform]) -> None:
    """A train that joins a portion cannot come through the train from which that was detached."""
    for joiner in portion.changes:
        is_beyond = joiner.is_joiner and (facing[joiner] == facing[parent]) == is_at_front
        if is_beyond and joiner.arrival_ms <= parent.departure_ms:
            cause = f"{joiner.name} cannot reach {portion.name} while {parent.name} stands between them"
            raise _ArrangementError(joiner.source, f"{cause}; book it after {format_time(parent.departure_ms)}")


def _add_placing_signal(layout: Layout, platform: Platform) -> int:
    names, name = {signal.id for signal in layout.signals}, f"portion:{layout.edges[platform.edges[-1]].element}"
    while name in names:
        name += "+"
    layout.signals.append(Signal(name, SignalKind.PLACING, platform.edges[:1]))
    add_route(layout, f"{name}>{end_of(layout, platform.edges)}", len(layout.signals) - 1, platform.edges, shunt=False)
    return len(layout.signals) - 1
