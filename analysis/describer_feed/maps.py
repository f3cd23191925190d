"""What the feed's area ids, berths, descriptions and signalling bits stand for. They follow from the scenario alone."""

import csv
import io
from collections.abc import Iterator
from typing import NamedTuple

from blockpost.analysis.describer_feed.codes import Codes
from blockpost.nodes.base.elements import AreaTable, area_tables
from blockpost.protocol.field.states import PROCEED, STATE_NAMES, ElementKind
from blockpost.topology.formats.native.rows import as_cell
from blockpost.topology.model.scenario import Scenario

FORMAT = 1
MAPS_FILE = "describer-feed.csv"
CROSSING = "crossing"
REFRESH_BYTES = 4
_MOST_BITS = 256 * 8  # under one area id, since an address has two hex digits

# Each kind's bits, in order: what a 1 means, and the states in which it is 1.
_MEANINGS: dict[str, dict[str, set[str]]] = {
    ElementKind.SIGNAL: {"proceed": {state.name.lower() for state in PROCEED}},
    ElementKind.POINTS: {"normal": {"normal"}, "reverse": {"reverse"}},
    ElementKind.ROUTE: {"set": {"set", "in_use", "cancelling"}},
    ElementKind.SECTION: {"occupied": {state for state in STATE_NAMES[ElementKind.SECTION] if "occupied" in state}},
    CROSSING: {"closed": {"closed"}, "failed": {"failed"}},
}


class Berth(NamedTuple):
    area_id: str
    code: str


class Bit(NamedTuple):
    area_id: str
    address: int
    number: int  # 0 is the lowest
    meaning: str
    states: set[str]


class FeedMaps:
    def __init__(self, scenario: Scenario) -> None:
        layout = scenario.layout
        self.descriptions = Codes(4, scenario.timetable.categories())
        self.area_ids: dict[str, list[str]] = {}  # the first has the berths; any others have only further bits
        self.berths: dict[str, list[Berth]] = {}  # by section; a station track has a second, for a second train
        self.bits: dict[tuple[str, str], list[Bit]] = {}  # by kind and element
        self.lengths: dict[str, int] = {}  # by area id: its bytes, which make whole refresh messages
        area_codes, sections = Codes(2, layout.areas), [layout.sections[index] for index in sorted(layout.berths())]
        for area, table in area_tables(layout).items():
            area_id, own = area_codes.of(area), [section for section in sections if section.area == area]
            codes = Codes(4, (section.id for section in own))
            for section in own:
                names = [codes.of(section.id), *([codes.spare(section.id)] if section.station else [])]
                self.berths[section.id] = [Berth(area_id, name) for name in names]
            self._lay_out_bits(table, area_codes)

    def _lay_out_bits(self, table: AreaTable, area_codes: Codes) -> None:
        self.area_ids[table.area] = area_ids = [area_codes.of(table.area)]
        self.lengths[area_ids[0]], used = REFRESH_BYTES, 0
        elements: list[tuple[str, str]] = [(element.kind, element.id) for element in table.elements]
        elements += [(CROSSING, crossing.id) for crossing in table.crossings]
        for kind, meanings in _MEANINGS.items():
            used += -used % 8  # so that an element's two bits are in one byte, and change together
            for name in (name for its_kind, name in elements if its_kind == kind):
                if used == _MOST_BITS:
                    area_ids.append(area_codes.spare(table.area))
                    used = 0
                self.bits[kind, name] = [
                    Bit(area_ids[-1], *divmod(position, 8), meaning, states)
                    for position, (meaning, states) in enumerate(meanings.items(), used)
                ]
                self.lengths[area_ids[-1]] = (used // 8 // REFRESH_BYTES + 1) * REFRESH_BYTES
                used += len(meanings)

    def as_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([as_cell(cell) for cell in row] for row in self._rows())
        return text.getvalue()

    def _rows(self) -> Iterator[tuple[object, ...]]:
        yield "kind", "name", "area_id", "code", "address", "bit", "meaning"
        yield "format", "", "", FORMAT, "", "", ""
        for area, area_ids in self.area_ids.items():
            for area_id in area_ids:
                yield "area", area, area_id, "", "", "", "" if area_id == area_ids[0] else "further bits"
        for section, berths in self.berths.items():
            for berth, meaning in zip(berths, ("", "second train"), strict=False):
                yield "berth", section, berth.area_id, berth.code, "", "", meaning
        for number, description in sorted(self.descriptions.by_name.items()):
            yield "train", number, "", description, "", "", ""
        for (kind, name), bits in self.bits.items():
            for bit in bits:
                yield kind, name, bit.area_id, "", f"{bit.address:02X}", bit.number, bit.meaning
