"""Invents the timetable of the bundled `warsaw-junction`. Run it again after changing that layout or its stock.

Each pattern is timed by running one train of it alone, and is then repeated through the day.
"""

import tempfile
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from threading import Event

import msgspec

from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.analysis.run_folder.databases import TRUTH
from blockpost.runtime.config import RunConfig
from blockpost.runtime.run import run
from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.files import read_text
from blockpost.topology.formats.loading import examples
from blockpost.topology.formats.native.build import build_scenario
from blockpost.topology.formats.native.folder import TIMETABLE_FILE
from blockpost.topology.formats.native.rows import format_rows
from blockpost.topology.formats.native.schema import Document, Draft, Row
from blockpost.topology.formats.native.tables import read_tables
from blockpost.topology.model.railway_time import HOUR_MS, MINUTE_MS, format_time

PATH = examples()["warsaw-junction"]
DOCUMENT = read_tables(Document, PATH, read_text(PATH), Diagnostics())
HOURS = range(5, 23)
SUPPLEMENT = 1.08
TURNING_S = 480
YARD_STOP_S = 600
PRIORITY = {"intercity": 4, "regional": 3, "suburban": 3, "trip": 1}

OUTWARD = "Otwock WSC-S/1 ZAC-S/1 WLO/1 URS/1 NIE/1 PIA/1 PRU-S/1 PAR/1 BRW/1 MIL/1 GRO-S"
INWARD = "GRO-S MIL/2 BRW/2 PAR/2 PRU-S/2 PIA/2 NIE/2 URS/2 WLO/2 ZAC-S/2 WSC-S/2 Otwock"


@dataclass(frozen=True)
class Pattern:
    """`calls` are place/track; one in brackets is passed. `back` is worked by the same train after reversing."""

    series: int
    stock: str
    minutes: tuple[float, ...]
    calls: str
    back: str = ""


PATTERNS = [
    Pattern(191000, "suburban", (0, 20, 40), OUTWARD, INWARD),
    Pattern(192001, "suburban", (10, 30), "Otwock WSC-S/1 ZAC-S/3 Okęcie"),
    Pattern(192000, "suburban", (0, 40), "Okęcie ZAC-S/4 WSC-S/2 Otwock"),
    Pattern(131001, "intercity", (0, 15, 30, 45), "Terespol WSC/3 CEN/3 ZAC/3 (JOZ/1) (PRU/1) (GRO/1) Łódź"),
    Pattern(131000, "intercity", (0, 15, 30, 45), "Łódź (GRO/2) (PRU/2) (JOZ/2) ZAC/4 CEN/4 WSC/4 Terespol"),
    Pattern(151001, "regional", (7, 22, 37), "Terespol WSC/5 CEN/5 ZAC/5 Sochaczew"),
    Pattern(151000, "regional", (2, 17, 32), "Sochaczew ZAC/6 CEN/6 WSC/6 Terespol"),
    # The two trips reach the yard from opposite ends at about the same time.
    Pattern(611001, "trip", (51,), "Terespol (WSC/1) (CEN/1) (ZAC/1) ODO/3 Odolany"),
    Pattern(611000, "trip", (63.5,), "Odolany ODO/5 (ZAC/2) (CEN/2) (WSC/2) Terespol"),
]


def untimed(pattern: Pattern) -> list[Row]:
    rows = []
    for number, calls in (("1", pattern.calls), ("2", pattern.back)):
        for call in calls.split():
            place, _, track = call.strip("()").partition("/")
            rows.append(Row(train=number, place=place, track=track or None, action="pass" if "(" in call else "stop"))
            rows[-1].dwell_s = YARD_STOP_S if place == "ODO" else None
    rows[0].departure, rows[0].stock, rows[0].speed_kmh = "12:00", pattern.stock, 60
    if pattern.back:
        turn = len(pattern.calls.split()) - 1
        rows[turn].action, rows[turn].dwell_s, rows[0].continues_as = "reverse", TURNING_S, "2"
    return rows


def offsets_ms(rows: list[Row]) -> dict[tuple[str, str], int]:
    """When a train that has the railway to itself reaches each place."""
    settings = msgspec.structs.replace(DOCUMENT.settings, dwell_s=30, entry_delay_s=0)
    draft = Draft(msgspec.structs.replace(DOCUMENT, settings=settings), rows)
    with tempfile.TemporaryDirectory() as name:
        folder = prepare_folder(Path(name), draft)
        run(RunConfig(build_scenario(draft, Diagnostics())), folder, True, lambda *_: None, Event())
        with TRUTH.open(folder) as truth:
            calls = truth.execute("SELECT train, place, at_ms FROM calls").fetchall()
    return {
        (train, place): ceil((at_ms - 12 * HOUR_MS) * SUPPLEMENT / 30_000) * 30_000 for train, place, at_ms in calls
    }


def timed(pattern: Pattern, number: int, entry_ms: int, offsets: dict[tuple[str, str], int]) -> list[Row]:
    def clock(offset_ms: int) -> str:
        return format_time(entry_ms + offset_ms).removesuffix(":00")

    rows, turned_ms = [], 0
    for row in untimed(pattern):
        own = Row(train=str(number + (row.train == "2")), place=row.place, track=row.track)
        offset_ms = offsets.get((row.train, row.place), turned_ms)
        if row.action == "reverse":
            own.action, own.arrival, turned_ms = "reverse", clock(offset_ms), offset_ms + TURNING_S * 1000
        elif row.action == "stop" and row.track:
            own.arrival, own.departure = clock(offset_ms), clock(offset_ms + round((row.dwell_s or 30) * 1000))
        else:
            own.departure = clock(offset_ms)
        rows.append(own)
    first = rows[0]
    first.stock, first.priority, first.speed_kmh = pattern.stock, PRIORITY[pattern.stock], 60
    first.continues_as = str(number + 1) if pattern.back else None
    if pattern.stock == "trip":
        first.category, first.delay = "freight", "trip"
    return rows


def main() -> None:
    trains = []
    for pattern in PATTERNS:
        offsets = offsets_ms(untimed(pattern))
        entries_ms = [hour * HOUR_MS + round(minute * MINUTE_MS) for hour in HOURS for minute in pattern.minutes]
        for count, entry_ms in enumerate(entries_ms):
            number = pattern.series + 2 * count
            trains.append((entry_ms, number, timed(pattern, number, entry_ms, offsets)))
    rows = [row for _, _, own in sorted(trains) for row in own]
    (PATH.parent / TIMETABLE_FILE).write_text(format_rows(rows), encoding="utf-8")
    print(f"{len(trains)} trains")


if __name__ == "__main__":
    main()
