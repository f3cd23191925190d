"""What a third-party map makes of the describer feed, and what the journal says that it should show."""

import csv
import io
import re
from collections import defaultdict

FIELDS = {
    "CA": {"from": ".{4}", "to": ".{4}", "descr": ".{4}"},
    "CB": {"from": ".{4}", "descr": ".{4}"},
    "CC": {"to": ".{4}", "descr": ".{4}"},
    "CT": {"report_time": "[0-2][0-9][0-5][0-9]"},
    "SF": {"address": "[0-9A-F]{2}", "data": "[0-9A-F]{2}"},
    "SG": {"address": "[0-9A-F]{2}", "data": "[0-9A-F]{8}"},
    "SH": {"address": "[0-9A-F]{2}", "data": "[0-9A-F]{8}"},
}
IS_SET = {
    "proceed": lambda state: state not in ("stop", "held"),
    "set": lambda state: state not in ("free", "setting"),
    "occupied": lambda state: "occupied" in state,
}


class Map:
    """It follows Network Rail's rules, and knows only the printed maps."""

    def __init__(self, maps_csv):
        rows = list(csv.DictReader(io.StringIO(maps_csv)))
        self._sections = {(row["area_id"], row["code"]): row["name"] for row in rows if row["kind"] == "berth"}
        self._trains = {row["code"]: row["name"] for row in rows if row["kind"] == "train"}
        self._bits = [row for row in rows if row["address"]]
        self._berths, self._bytes = {}, {}
        self.changes, self.kinds = [], set()  # as the journal's display records, with the time of day

    def take(self, messages):
        for message in messages:
            ((key, fields),) = message.items()
            kind, area = fields["msg_type"], fields["area_id"]
            patterns = FIELDS[kind] | {"time": "[0-9]{13}", "area_id": "..", "msg_type": key.removesuffix("_MSG")}
            assert fields.keys() == patterns.keys()
            assert all(re.fullmatch(patterns[name], value) and value.isascii() for name, value in fields.items())
            self.kinds.add(kind)
            if "from" in fields:
                self._berths.pop((area, fields["from"]), None)
            if "to" in fields:
                self._berths[area, fields["to"]] = fields["descr"]
            if "descr" in fields:
                operation = {"CA": "step", "CB": "cancel", "CC": "interpose"}[kind]
                section = self._sections[area, fields.get("to") or fields["from"]]
                self.changes.append(
                    (int(fields["time"]) % 86_400_000, operation, self._trains[fields["descr"]], section)
                )
            if "data" in fields:
                for address, value in enumerate(bytes.fromhex(fields["data"]), int(fields["address"], 16)):
                    self._bytes[area, address] = value
        return self

    def shown(self):
        return sorted((self._sections[berth], self._trains[descr]) for berth, descr in self._berths.items())

    def wrong_bits(self, states):
        """`states` is by kind and element."""
        wrong = []
        for row in self._bits:
            state, meaning = states[row["kind"], row["name"]], row["meaning"]
            value = self._bytes[row["area_id"], int(row["address"], 16)] >> int(row["bit"]) & 1
            if value != IS_SET.get(meaning, meaning.__eq__)(state):
                wrong.append((row["name"], meaning))
        assert self._bits
        return wrong


def shown_by(display_rows, layout):
    """Each area shows a number in one berth at a time."""
    areas, shown = {section.id: section.area for section in layout.sections}, defaultdict(dict)
    for _, operation, train, berth in display_rows:
        shown[areas[berth]].pop(train, None)
        if operation != "cancel":
            shown[areas[berth]][train] = berth
    return sorted((berth, train) for trains in shown.values() for train, berth in trains.items())
