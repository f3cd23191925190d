"""The traffic documents, against a night that is worked out here from speeds and lengths alone.

    W ---5940 m--- P (60 + 1200 + 60 m) ---4740 m--- E

Every train runs at 20 m/s throughout. It reaches P's track after 6,000 m, which is five minutes,
and E after 12,000 m, which is ten.
"""

import csv
import re

import pytest

from support.commands import blockpost
from support.scenarios import event, table, typed

#  number: category, booked entry, minutes late at entry, minutes allowed to P and to E
TRAINS = {
    "1": ("passenger", "23:20", 0, 5, 10),
    "2": ("passenger", "23:35", 4, 5, 10),
    "=1+1": ("passenger", "23:48", 8, 5, 10),  # due at 23:58, and there after midnight
    "4": ("passenger", "24:00", 20, 5, 10),
    "5": ("passenger", "24:30", 7, 5, 14),  # late at P, but makes it up
    "6": ("freight", "25:00", 14, 5, 10),
    "7": ("freight", "25:10", 40, 5, 10),
    "8": ("freight", "26:10", 0, 5, 30),  # too early
}
STATION = "Włoszczowa Północ"


def minutes(time):
    hours, whole, *seconds = map(int, time.split(":"))
    return 60 * hours + whole + sum(seconds) / 60


def clock(at_minutes):
    """As on a clock face, so that the timetable itself goes over midnight."""
    return f"{int(at_minutes) // 60 % 24:02}:{int(at_minutes) % 60:02}"


def write_night(folder):
    toml = 'format = 1\ntimetable = "timetable.csv"\nboundaries = ["W", "E"]\n[settings]\nspeed_kmh = 72\n'
    toml += table("stock", id="s", length_m=100, speed_kmh=72, acceleration_mps2=1, braking_mps2=1)
    toml += table("station", id="P", name=STATION, length_m=1200)
    toml += table("line", start="W", end="P", length_m=5940, both_ways=False)
    toml += table("line", start="P", end="E", length_m=4740, both_ways=False)
    toml += typed("24:05:00 HOLD nothing", "24:06:00 @SUM(1)", "25:07:00 ACK 1")
    rows = ["train,place,arrival,departure,category,speed_kmh"]
    for train, (category, entry, late, to_p, to_e) in TRAINS.items():
        toml += event("late-entry", train=train, seconds=60 * late) if late else ""
        rows += [f"{train},W,,{entry},{category},72", f"{train},P,,{clock(minutes(entry) + to_p)}"]
        rows += [f"{train},E,{clock(minutes(entry) + to_e)}"]
    (folder / "scenario.toml").write_text(toml)
    (folder / "timetable.csv").write_text("\n".join(rows))
    return folder / "scenario.toml"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    assert blockpost("run", write_night(folder), "--in-process", "--out", folder / "run").returncode == 0
    return folder / "run"


def document(folder, name):
    with (folder / "documents" / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))[1:]


def test_each_timing_is_the_one_worked_out(night):
    timed = {(train.lstrip("'"), place): minutes(time) for train, place, _, _, _, time, _ in document(night, "timings")}
    expected = {
        (train, place): minutes(entry) + late + running
        for train, (_, entry, late, _, _) in TRAINS.items()
        for place, running in ((STATION, 5), ("E", 10))
    }
    assert timed == pytest.approx(expected, abs=0.02)


def test_trains_on_time_and_late_at_the_station(night):
    # Late there: the passenger trains at 8, 20 and 7 minutes, and the freight at 40. Their delays sum to 93.
    assert document(night, "stations") == [[STATION, "8", "4", "4", "50.0", "11.6", "40.0"]]


def test_late_passenger_trains_and_freight_off_schedule(night):
    assert document(night, "late-passenger") == [
        ["'=1+1", "E", "23:58:00", "24:06:00", "8.0", STATION],
        ["4", "E", "24:10:00", "24:30:00", "20.0", STATION],
    ]
    assert document(night, "freight-off-schedule") == [
        ["7", "E", "25:20:00", "26:00:00", "40.0", STATION],
        ["8", "E", "26:40:00", "26:20:00", "-20.0", "E"],
    ]


def test_regularity(night):
    # Passenger delays are 0, 4, 8, 20 and 3; those of freight 14, 40 and none.
    assert document(night, "regularity-passenger")[-1] == [
        "All",
        "5",
        "3",
        "1",
        "1",
        "0",
        "0",
        "0",
        "60.0",
        "7.0",
        "20.0",
    ]
    assert document(night, "regularity-freight")[-1] == [
        "All",
        "3",
        "1",
        "1",
        "0",
        "1",
        "0",
        "0",
        "33.3",
        "18.0",
        "40.0",
    ]


def test_the_register_and_the_alarm_log(night):
    register = document(night, "commands")
    assert len([row for row in register if row[2:4] == ["main", "set route"] and row[7] == "accepted"]) == 16
    assert [(row[1], row[4], row[7], row[9][:15]) for row in register if row[2] == "dispatcher"] == [
        ("24:05:00", "HOLD nothing", "refused", "unknown signal "),
        ("24:06:00", "'@SUM(1)", "refused", "unknown command"),
        ("25:07:00", "1", "accepted", ""),
    ]
    alarms = document(night, "alarms")
    assert [row[6] for row in alarms] == ["'=1+1", "4", "5", "6", "7"]
    assert (alarms[0][1:3], alarms[0][3][:5], alarms[1][2]) == (["23:53:30", "25:07:00"], "23:56", "")


def test_no_cell_is_a_formula_and_the_report_stands_alone(night):
    for path in (night / "documents").glob("*.csv"):
        assert path.read_bytes().startswith(b"\xef\xbb\xbf")
        cells = [cell for row in document(night, path.stem) for cell in row]
        assert [cell for cell in cells if re.match(r"\s*[=+@-]", cell) and not re.fullmatch(r"-[\d.]+", cell)] == []
    page = (night / "report.html").read_text()
    assert "<td>=1+1</td><td>E</td><td>23:58:00</td><td>24:06:00</td>" in page
    assert re.findall(r'(?:src|href)="[^#]|url\(|@import', page) == []


def test_the_text_graph_has_a_row_a_minute_with_each_train_where_it_is(night):
    text = blockpost("export", night, "graph").stdout
    assert text == (night / "documents" / "train-graph.txt").read_text()
    rows = {row[:5]: row[8:-2] for row in text.splitlines() if row[0].isdigit()}
    assert list(rows) == [f"{n // 60}:{n % 60:02}" for n in range(23 * 60 + 20, 26 * 60 + 21)]
    width = len(rows["24:00"]) - 1
    for time, mark, share in (("23:58", ">", 0.2), ("24:03", ">", 0.7), ("23:50", ".", 0.2), ("24:02", ".", 0.2)):
        assert rows[time].index(mark) == pytest.approx(share * width, abs=3)
    assert "=1+1>" in rows["24:00"]


def test_any_line_goes_to_any_output(tmp_path):
    assert blockpost("run", "warsaw-junction", "--until", "05:05", "--in-process", "--out", tmp_path).returncode == 0
    heading = blockpost("export", tmp_path, "graph", "--line", "Okęcie branch", "--line", "1").stdout.splitlines()[1]
    assert [part.strip() for part in heading.split("|")] == ["", "Okęcie branch", "Long distance", ""]
    refused = blockpost("export", tmp_path, "graph", "--line", "Suburbn")
    assert (refused.returncode, "did you mean 'Suburban'?" in refused.stderr) == (2, True)


def test_a_run_cut_short_reports_the_overdue_as_not_seen_and_needs_no_summary(tmp_path):
    options = ("--until", "24:18", "--in-process", "--out", tmp_path / "run")
    assert blockpost("run", write_night(tmp_path), *options).returncode == 0
    late = [["'=1+1", "E", "23:58:00", "24:06:00", "8.0", STATION], ["4", "E", "24:10:00", "not seen", "", ""]]
    assert document(tmp_path / "run", "late-passenger") == late
    assert document(tmp_path / "run", "regularity-freight") == []
    for name in ("summary.json", "report.html"):
        (tmp_path / "run" / name).unlink()
    assert blockpost("report", tmp_path / "run").returncode == 0
    assert "not finished" in (tmp_path / "run" / "report.html").read_text()
