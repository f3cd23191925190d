"""A repeating train runs as if each of its copies had been written out."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.formats.native.repeat_phrase import parse_repeat
from blockpost.topology.model.railway_time import format_time

from support.scenarios import corridor, table

HEADER = "train,place,arrival,departure,repeat,number_step,continues_as,divides_into,joins,stock,action\n"
SCENARIO = (
    'format = 1\ntimetable = "timetable.csv"\n'
    + corridor({"A": {"loops_m": [400]}, "B": {"loops_m": [400]}})
    + table("stock", id="emu", length_m=45, speed_kmh=100, acceleration_mps2=0.7, braking_mps2=0.7)
)
SEEDED = settings(max_examples=100, derandomize=True, database=None, deadline=None)


def loaded(folder, rows):
    (folder / "scenario.toml").write_text(SCENARIO)
    (folder / "timetable.csv").write_text(HEADER + rows)
    return load(folder)


def entries(found):
    return {unit.id: format_time(unit.entry_ms)[:5] for unit in found.scenario.units}


def workings(found):
    return [list(dict.fromkeys(call.service.number for call in unit.calls)) for unit in found.scenario.units]


@pytest.mark.parametrize(
    ("minutes", "intervals"),
    [
        (30, ["every 30 minutes", "Every 30 Mins.", "30", "half-hourly", "every half an hour", "0:30", "every 30'"]),
        (60, ["hourly", "every hour", "1h", "every 1:00:00"]),
        (90, ["every 1:30", "1h30", "1.5 hours", "1,5 h", "every 1 hour and 30 minutes", "5400 s"]),
        (120, ["two-hourly", "every other hour", "repeat every 2 hrs,"]),
    ],
)
def test_the_ways_to_write_a_repeat(minutes, intervals):
    ends = ["until 22:00", "till 10pm", "to 22.00", "until 10:00 p.m.", "until 2200", "until 22h"]
    assert {parse_repeat(f"{every} {end}") for every in intervals for end in ends} == {(minutes * 60_000, 79_200_000)}


@SEEDED
@given(
    st.integers(1, 1440),
    st.integers(0, 3000),
    st.sampled_from(["every {m} minutes", "{m} min", "{m}", "EVERY  {h}:{r:02}", "{h}h{r:02}", "{h} hours {r} mins"]),
)
def test_any_interval_and_end_read_back(minutes, end, form):
    text = form.format(m=minutes, h=minutes // 60, r=minutes % 60) + f" until {end // 60}:{end % 60:02}"
    assert parse_repeat(text) == (minutes * 60_000, end * 60_000)


@SEEDED
@given(st.lists(st.sampled_from(["every ", "0", "7", "30", ":", ".", "-", " ", "h", "min", "s", "٣"]), max_size=5))
def test_a_phrase_is_refused_or_gives_whole_seconds(words):
    try:
        interval_ms, _ = parse_repeat("".join(words) + " until 22:00")
    except ValueError:
        return
    assert interval_ms > 0
    assert interval_ms % 1000 == 0


@pytest.mark.parametrize("end", ["00:30", "24:30", "24:59"])
def test_copies_run_past_midnight_and_read_back_from_a_written_scenario(tmp_path, end):
    found = loaded(tmp_path, f"1,W,,23:30,every 30 minutes until {end}\n1,E,00:05\n")
    assert entries(found) == {"1": "23:30", "1-2": "24:00", "1-3": "24:30"}
    assert [format_time(unit.calls[-1].due_ms) for unit in found.scenario.units] == ["24:05:00", "24:35:00", "25:05:00"]
    assert entries(load(write_draft(found.draft, tmp_path / "out"))) == entries(found)


def test_the_next_working_repeats_with_its_train_and_takes_its_step(tmp_path):
    rows = "1A08,W,,6:00,hourly until 7:00,2,1B09\n1A08,A,6:10,,,,,,,,reverse\n1B09,A,,6:20\n1B09,W,6:30\n"
    assert workings(loaded(tmp_path, rows)) == [["1A08", "1B09"], ["1A10", "1B11"]]


def test_a_shuttle_takes_the_next_copy_that_has_not_left(tmp_path):
    rows = "1,A,,6:00,30 min until 7:30,2,2\n1,B,6:20,,,,,,,,reverse\n2,B,,6:30,,,1\n2,A,6:50,,,,,,,,reverse\n"
    assert workings(loaded(tmp_path, rows)) == [["1", "2", "5", "6"], ["3", "4", "7", "8"]]


def test_each_copy_joins_and_divides_with_its_own_partners(tmp_path):
    rows = "j,W,,6:04,hourly until 7:30\nj,A,6:12,,,,,,h\n"
    rows += "h,W,,6:00\nh,A,6:08,6:20\nh,B,6:30,6:35,,,,p\nh,E,6:45\np,B,,6:40\np,E,6:50\n"
    units = loaded(tmp_path, rows).scenario.units
    partners = {unit.id: [change.partner.unit for call in unit.calls for change in call.changes] for unit in units}
    assert (partners["h"], partners["h-2"]) == (["j", "p"], ["j-2", "p-2"])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,W,,6:00,hourly\n1,E,6:30\n", "line 2: repeat: 'hourly' does not say how often and until when"),
        ("1,W,,6:00,1.30 h until 9:00\n1,E,6:30\n", "line 2: repeat: '1.30 h' is not an interval"),
        ("1,W,,6:00,0 min until 9:00\n1,E,6:30\n", "line 2: repeat: the interval"),
        ("1,W,,6:00,1 s until 700:00\n1,E,6:30\n", "line 2: repeat: .* past the limit of 500,000 rows"),
        ("1,W,,6:00,hourly until 9:00,1\n1,E,6:30\n3,W,,5:00\n3,E,5:30\n", "line 2: .*number '3', which is taken"),
        ("1,W,,6:00,hourly until 9:00\n1,X,6:10\n1,E,6:30\n", "line 3: unknown place 'X'"),
        ("1,W,,6:00,5 min until 23:00\n1,A,6:10\n1,E,5:30\n", "line 4: arrival 5:30 is earlier"),
        ("1,W,,6:00,hourly until 9:00\n1,E,soon\n", "line 3: arrival: 'soon' is not a time"),
        ("1,W,,6:00,1h to 9:00,,2\n1,A,6:10\n2,A,,6:20,2h to 9:00\n2,E,6:50\n", "line 2: .*different intervals"),
    ],
)
def test_a_fault_is_told_once_at_the_row_that_was_written(tmp_path, rows, message):
    with pytest.raises(InputError, match=message) as refusal:
        loaded(tmp_path, rows)
    assert len(refusal.value.messages) == 1
