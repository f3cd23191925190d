"""Turns the journal's records into describer messages (CA, CB, CC and CT) and signalling messages (SF, SG and SH).

A reader's berth holds one description, but the centre's may hold several. So a station track has a second berth. If
that is not enough, the latest train to arrive is shown, and an earlier one is interposed again when it is uncovered.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import msgspec

from blockpost.analysis.describer_feed.maps import CROSSING, REFRESH_BYTES, Berth, FeedMaps
from blockpost.nodes.base import journal
from blockpost.nodes.base.records import Record
from blockpost.nodes.main.journal_snapshot import JournalSnapshot

TOPIC = "/topic/TD_ALL_SIG_AREA"
MOST_IN_A_BODY = 32
HEARTBEAT_EVERY_MS = 60_000

Message = dict[str, dict[str, str]]


def bodies(messages: Sequence[Message]) -> Iterator[bytes]:
    for first in range(0, len(messages), MOST_IN_A_BODY):
        yield msgspec.json.encode(messages[first : first + MOST_IN_A_BODY])


class Describer:
    """What a reader has been told so far. Each method returns what to tell it next."""

    def __init__(self, maps: FeedMaps, midnight_ms: int, start_ms: int) -> None:
        """`midnight_ms` is the Unix time of railway time zero."""
        self._maps, self._midnight_ms, self._now_ms = maps, midnight_ms, start_ms
        self._bytes = {area_id: bytearray(length) for area_id, length in maps.lengths.items()}
        self._is_known: dict[str, bool] = {}  # by area id; no entry until the centre first knows the area
        self._trains: dict[Berth, list[str]] = defaultdict(list)  # in order of arrival
        self._berth_of: dict[tuple[str, str], Berth] = {}  # by area id and train, since both areas show it at a border

    def greeting(self) -> list[Message]:
        """For a new reader alone: a refresh, and the present berths."""
        messages = [message for area_id in self._is_known for message in self._refresh(self._now_ms, area_id)]
        return messages + [message for berth in self._trains for message in self._show_latest(self._now_ms, berth)]

    def advance(self, now_ms: int) -> list[Message]:
        """Each known area has a heartbeat on the minute."""
        minute_ms, before_ms = now_ms - now_ms % HEARTBEAT_EVERY_MS, self._now_ms
        self._now_ms = max(before_ms, now_ms)
        if minute_ms <= before_ms:
            return []
        hours, minutes = divmod(minute_ms // 60_000, 60)
        fields = {"report_time": f"{hours % 24:02}{minutes:02}"}
        return [self._message("CT", minute_ms, area_id, fields) for area_id, is_so in self._is_known.items() if is_so]

    def take(self, record: Record) -> list[Message]:
        match record:
            case journal.BerthChange():
                return self.advance(record.at_ms) + self._change_berth(record)
            case journal.State(kind=journal.AREA):
                return self.advance(record.at_ms) + self._note_area(record.at_ms, record.element, record.state)
            case journal.State():
                return self.advance(record.at_ms) + self._set(record.at_ms, record.kind, record.element, record.state)
            case journal.CrossingChange():
                return self.advance(record.at_ms) + self._set(record.at_ms, CROSSING, record.crossing, record.state)
        return []

    def resynchronise(self, snapshot: JournalSnapshot, now_ms: int) -> list[Message]:
        """After records have been missed: a refresh, and cancels and interposes for the berths that differ."""
        messages = self.advance(now_ms)
        for (kind, element), state in snapshot.states.items():
            self._set(now_ms, kind, element, state.state)
        for crossing, crossing_change in snapshot.crossings.items():
            self._set(now_ms, CROSSING, crossing, crossing_change.state)
        for area in self._maps.area_ids:
            known = snapshot.states.get((journal.AREA, area))
            messages += self._note_area(now_ms, area, known.state if known else "unknown")
        shown = sorted(snapshot.display.values(), key=lambda change: change.at_ms)
        right = {(berth, change.train) for change in shown for berth in self._maps.berths.get(change.berth, ())}
        for (_, train), berth in [*self._berth_of.items()]:
            if (berth, train) not in right:
                messages += self._move(now_ms, train, berth, None)
        for change in shown:
            berths = self._maps.berths.get(change.berth)
            if berths and (berths[0].area_id, change.train) not in self._berth_of:
                messages += self._move(now_ms, change.train, None, self._free_berth(berths))
        return messages

    def _message(self, kind: str, at_ms: int, area_id: str, fields: dict[str, str]) -> Message:
        return {f"{kind}_MSG": {"time": str(self._midnight_ms + at_ms), "area_id": area_id, "msg_type": kind, **fields}}

    # Berths.

    def _change_berth(self, change: journal.BerthChange) -> list[Message]:
        if not (berths := self._maps.berths.get(change.berth)):  # an external comms node may name any section
            return []
        old = self._berth_of.get((berths[0].area_id, change.train))
        if change.operation == "cancel":
            return self._move(change.at_ms, change.train, old, None) if old else []
        if old in berths:
            return []
        if change.operation == "interpose" and old:
            cancel = self._move(change.at_ms, change.train, old, None)
            return cancel + self._move(change.at_ms, change.train, None, self._free_berth(berths))
        return self._move(change.at_ms, change.train, old, self._free_berth(berths))

    def _free_berth(self, berths: list[Berth]) -> Berth:
        return next((berth for berth in berths if not self._trains[berth]), berths[-1])

    def _move(self, at_ms: int, train: str, old: Berth | None, new: Berth | None) -> list[Message]:
        """A step, or with only one of the berths a cancel or an interpose."""
        fields, area_id = {}, ""
        if old:
            self._trains[old].remove(train)
            del self._berth_of[old.area_id, train]
            area_id, fields["from"] = old
        if new:
            self._trains[new].append(train)
            self._berth_of[new.area_id, train] = new
            area_id, fields["to"] = new
        fields["descr"] = self._maps.descriptions.of(train)
        kind = "CA" if old and new else "CB" if old else "CC"
        return [self._message(kind, at_ms, area_id, fields), *(self._show_latest(at_ms, old) if old else ())]

    def _show_latest(self, at_ms: int, berth: Berth) -> list[Message]:
        return [
            self._message("CC", at_ms, berth.area_id, {"to": berth.code, "descr": self._maps.descriptions.of(train)})
            for train in self._trains[berth][-1:]
        ]

    # Signalling.

    def _note_area(self, at_ms: int, area: str, state: str) -> list[Message]:
        messages = []
        for area_id in self._maps.area_ids.get(area, ()):
            if state == "known":
                self._is_known[area_id] = True
                messages += self._refresh(at_ms, area_id)
            elif area_id in self._is_known:
                self._is_known[area_id] = False
        return messages

    def _set(self, at_ms: int, kind: str, element: str, state: str) -> list[Message]:
        if not (bits := self._maps.bits.get((kind, element))):
            return []
        area_id, address = bits[0].area_id, bits[0].address
        before = after = self._bytes[area_id][address]
        for bit in bits:
            after = after & ~(1 << bit.number) | (state in bit.states) << bit.number
        self._bytes[area_id][address] = after
        if after == before or area_id not in self._is_known:
            return []
        return [self._message("SF", at_ms, area_id, {"address": f"{address:02X}", "data": f"{after:02X}"})]

    def _refresh(self, at_ms: int, area_id: str) -> list[Message]:
        data = self._bytes[area_id]
        return [
            self._message(
                "SG" if address + REFRESH_BYTES < len(data) else "SH",
                at_ms,
                area_id,
                {"address": f"{address:02X}", "data": data[address : address + REFRESH_BYTES].hex().upper()},
            )
            for address in range(0, len(data), REFRESH_BYTES)
        ]
