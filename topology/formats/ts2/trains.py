"""Turns TS2's trains, each with the services that it runs in turn, into timetable rows."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import zip_longest

from blockpost.topology.errors import Diagnostics, some, unknown
from blockpost.topology.formats.native.schema import Delay, Document, Entry, Row, Stock
from blockpost.topology.formats.ts2 import file
from blockpost.topology.formats.ts2.associations import JOIN, SPLIT, ActionKey, Associations
from blockpost.topology.formats.ts2.track import Chain, kmh
from blockpost.topology.formats.ts2.workings import Duty, Working
from blockpost.topology.model.railway_time import following, format_time, parse_time

_FINISHED = (40, 50)


class Timetable:
    def __init__(
        self,
        simulation: file.Simulation,
        chain: Chain,
        document: Document,
        refused: Mapping[ActionKey, str],
        diagnostics: Diagnostics,
    ) -> None:
        """`refused` has the joins and divisions that have turned out impossible, each with the reason."""
        self.simulation, self.chain, self.document, self.diagnostics = simulation, chain, document, diagnostics
        self.rows: list[Row] = []
        self._numbers: set[str] = set()
        self._liberties: dict[str, dict[str, None]] = defaultdict(dict)  # what was done -> to which services
        self._by_id = {track.id: track for track in document.track}
        self._tracks: dict[str, set[str | None]] = defaultdict(set)  # their numbers, by station
        for track in document.track:
            if track.station:
                self._tracks[track.station].add(track.number)
        self._latest_ms = 0
        self._start_ms = self._time(simulation.options.current_time, f"{chain.path}, options") or 0
        document.settings.start = format_time(self._start_ms)

        self._workings: list[Working] = []
        self._read: set[str] = set()  # services
        for index, train in enumerate(simulation.trains, 1):
            self._add_train(train, index)
        associations = Associations(simulation, self._workings, self._portion_duties, self._note)
        associations.resolve(refused)
        self.associations = associations.made
        self._add_stock()
        for duty in (duty for working in self._workings for duty in working.duties):
            duty.number = self._number(duty.code)
        for working in self._workings:
            self._add_rows(working)
        for code in simulation.services:
            if code not in self._read:
                self._note("services that no train runs are left out", code)
        for liberty, services in self._liberties.items():
            diagnostics.warn(str(chain.path), f"{liberty}: services {some(services)}")

    def _note(self, liberty: str, service: str) -> None:
        self._liberties[liberty][service] = None

    def _add_train(self, train: file.Train, index: int) -> None:
        source = f"{self.chain.path}, train {index}"
        code = train.service_code or f"train-{index}"
        if train.status in _FINISHED:
            return self._note("trains that had finished when the game was saved are left out", code)
        if train.status:
            self._note("trains saved in mid-run start their service from its first line", code)
        if train.service_code and code not in self.simulation.services:
            return self.diagnostics.error(source, unknown("service", code, self.simulation.services))
        self._latest_ms = self._start_ms
        appear_ms = self._time(train.appear_time, source)
        entry = Row(
            train="",
            place=self._entry(train.train_head, source),
            departure=format_time(self._start_ms if appear_ms is None else appear_ms),
            stock=train.train_type_code,
            speed_kmh=kmh(train.initial_speed) or None,
            source=source,
        )
        if train.initial_delay:
            entry.delay = f"train-{index}"
            self.document.delay.append(Delay(id=entry.delay, seconds=train.initial_delay, source=source))

        duties = self._duties(code, [entry, *self._calls(code)])
        self._workings.append(Working(duties, self.simulation.units(train.train_type_code)))
        return None

    def _portion_duties(self, code: str, detached_ms: int) -> list[Duty]:
        self._latest_ms = detached_ms
        return self._duties(code, self._calls(code))

    def _duties(self, code: str, rows: list[Row]) -> list[Duty]:
        """A service with these rows, and those that follow it."""
        duties: list[Duty] = []
        while True:
            duties.append(Duty(code, rows, self.simulation.services.get(code, file.Service()).post_actions or []))
            self._read.add(code)
            if (onward := self._next_service(code, rows, {duty.code for duty in duties})) is None:
                return duties
            code, last = onward, rows[-1]
            rows = self._calls(code) or [Row(train="", place=last.place, action="pass", source=last.source)]

    def _add_stock(self) -> None:
        used = {train.train_type_code for train in self.simulation.trains}
        used.update(part for working in self._workings if working.is_formation for part in working.parts)
        self.document.stock += [
            Stock(
                id=code,
                length_m=kind.length,
                speed_kmh=kmh(kind.max_speed),
                acceleration_mps2=kind.std_accel,
                braking_mps2=kind.std_braking,
                source=f"{self.chain.path}, train type {code!r}",
            )
            for code, kind in self.simulation.train_types.items()
            if code in used
        ]

    def _add_rows(self, working: Working) -> None:
        if working.is_formation:
            working.duties[0].rows[0].stock = "+".join(working.parts)
        for duty, onward in zip_longest(working.duties, working.duties[1:]):
            for row in duty.rows:
                row.train = duty.number
                row.source = row.source.replace(f", service {duty.code!r}, ", f", service {duty.number!r}, ")
            last = duty.rows[-1]
            last.continues_as = onward and onward.number
            last.divides_into = duty.portion.duties[0].number if duty.portion else None
            last.joins = duty.host.number if duty.host else None
            if not onward and not duty.host and last.action == "stop":
                wait_s = self.document.settings.stable_after_s
                self._note(f"trains that end standing are stabled after {wait_s:g} s, to free the track", duty.code)
            self.rows += duty.rows

    def _next_service(self, code: str, rows: list[Row], worked: set[str]) -> str | None:
        """Applies a service's closing actions to its last row."""
        service = self.simulation.services.get(code, file.Service())
        actions = {action.action_code: action.parameter for action in service.post_actions or ()}
        last, onward = rows[-1], actions.get("SET_SERVICE")
        for action in sorted(actions.keys() - {"SET_SERVICE", "REVERSE", SPLIT, JOIN}):
            self._note(f"the action {action} is ignored", code)
        if "REVERSE" in actions and last.action != "stop":
            self._note("REVERSE is ignored where the last line is no stop", code)
        if onward is None:
            return None
        if onward not in self.simulation.services or onward in worked or last.action is None:
            self._note("SET_SERVICE is ignored where it names no service, repeats one, or follows no line", code)
            return None
        if last.action == "pass":
            self._note("trains stop to change their number, though the line says to pass", code)
            last.action, last.dwell_s = "stop", 0
        elif "REVERSE" in actions:
            last.action = "reverse"
        return onward

    def _calls(self, code: str) -> list[Row]:
        rows: list[Row] = []
        not_before_ms = 0
        for index, line in enumerate(self.simulation.services.get(code, file.Service()).lines, 1):
            source = f"{self.chain.path}, service {code!r}, line {index}"
            place, track = line.place_code or "", line.track_code or None
            if place not in self._tracks:
                self._note(f"calls at {place!r} are left out, since it has no track", code)
                continue
            if track is not None and track not in self._tracks[place]:
                self._note(f"{place!r} has no track {track!r}, so any will do", code)
                track = None
            times: list[str | None] = []
            for text in (line.scheduled_arrival_time, line.scheduled_departure_time):
                if (at_ms := self._time(text, source)) is not None:
                    if at_ms < not_before_ms:
                        self._note("a time that is earlier than the one before it is put forward", code)
                    not_before_ms = max(not_before_ms, at_ms)
                times.append(None if at_ms is None else format_time(not_before_ms))
            if line.must_stop and times[1] is None:
                self._note("a stop with no departure time ends after the least dwell", code)
            row = Row(train="", place=place, track=track, arrival=times[0], departure=times[1], source=source)
            row.action = "stop" if line.must_stop else "pass"
            if rows and (rows[-1].place, rows[-1].track) == (place, track):
                self._note("two lines in a row for one track are taken as one", code)
                earlier = rows.pop()
                row.arrival, row.departure = (earlier.arrival or row.arrival, row.departure or earlier.departure)
                row.action = "stop" if earlier.action == "stop" else row.action
            rows.append(row)
        return rows

    def _entry(self, head: file.Head, source: str) -> str:
        """The boundary, or the named entry, at which a head appears."""
        chain, tracks, key = self.chain, self._by_id, head.track_item
        if key in tracks and (behind := chain.end_towards(key, head.previous_ti)):
            track = tracks[key]
            offset_m = min(head.position_m, track.length_m)
            if offset_m == 0 and behind in self.document.boundaries:
                return behind
            towards = track.end if behind == track.start else track.start
        elif head.previous_ti in tracks and (ahead := chain.end_towards(head.previous_ti, key)):
            track, towards = tracks[head.previous_ti], ahead  # on a signal or points: just short of them
            offset_m = track.length_m
        else:
            self.diagnostics.error(
                source, f"its head is on {key!r} coming from {head.previous_ti!r}, which is no track"
            )
            return "?"
        name = f"start-{track.id}{'+' if towards == track.end else '-'}{offset_m:g}"
        if all(entry.id != name for entry in self.document.entry):
            self.document.entry.append(
                Entry(id=name, track=track.id, towards=towards, offset_m=offset_m, source=source)
            )
        return name

    def _number(self, code: str) -> str:
        number, copy = code, 1
        while number in self._numbers:
            copy += 1
            number = f"{code}/{copy}"
            self._note("a service that more than one train runs is numbered /2, /3 and so on", code)
        self._numbers.add(number)
        return number

    def _time(self, text: str | None, source: str) -> int | None:
        if not text:
            return None
        try:
            self._latest_ms = following(parse_time(text), self._latest_ms)
        except ValueError as error:
            self.diagnostics.error(source, str(error))
            return None
        return self._latest_ms
