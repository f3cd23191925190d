"""Each fault raises its one alarm, which clears when it ends; and the traffic recovers, with every number right."""

import re

import pytest

from blockpost.topology.formats.native.events import KEYS

from support.commands import blockpost
from support.marks import ROOT, part_and_whole
from support.runs import read_result, simulate
from support.scenarios import at, corridor, event, write_scenario

LOOP = {"length_m": 700, "loops_m": [700]}
LINE = corridor({"P": LOOP}, length_m=8000, block_m=2000, both_ways=False, head='[settings]\nstart = "05:50"')
# A is in the second block at about 06:02, and stands in the loop from 06:05 to 06:07.
TRAINS = """
    A,W,,,06:00,,short
    A,P,2,06:06,06:07
    A,E,,06:13
    B,W,,,06:40,,short
    B,E,,06:50
"""
SPELL = {"at": "05:55", "until": "06:20"}


@pytest.mark.parametrize(
    ("fault", "alarm", "delays_a"),
    [
        (event("section-stuck", section="W-P.3", **SPELL), ("section-false", "W-P.3"), True),
        (event("section-stuck", section="P.2", **SPELL), ("section-false", "P.2"), False),  # it uses P.1 instead
        (event("section-stuck", section="P.1", **SPELL), ("section-false", "P.1"), False),
        # Just ahead of the train, sooner than it could have got there.
        (event("section-stuck", section="W-P.3", at="06:01:40", until="06:20"), ("section-false", "W-P.3"), True),
        (event("section-flickers", section="W-P.3", **SPELL), ("section-false", "W-P.3"), None),
        (event("section-flickers", section="P.1", seconds=0.5, **SPELL), ("section-false", "P.1"), False),
        (event("section-blind", section="W-P.3", **SPELL), ("section-blind", "W-P.3"), False),
        (event("section-blind", section="P.west1", **SPELL), ("section-blind", "P.west1"), False),
        (event("section-blind", section="P-E.3", **SPELL), ("section-blind", "P-E.3"), False),
        (event("section-blind", section="W-P.1", **SPELL), ("section-blind", "W-P.1"), False),
        (event("section-blind", section="W-P.2", at="06:02", until="06:20"), ("section-blind", "W-P.2"), False),
        (event("points-stuck", points="P.west1-2", **SPELL), ("command-failed", "P.home-west1"), False),
        (event("points-undetected", points="P.east1-2", **SPELL), ("points-undetected", "P.east1-2"), True),
        (event("signal-stuck", signal="P.exit-east2", **SPELL), ("command-failed", "P.exit-east2"), True),
        (event("signal-stuck", signal="W-P.east3", **SPELL), ("signal-stuck", "W-P.east3"), True),
        (event("closure", section="P-E.1", **SPELL), ("section-closed", "P-E.1"), True),
        (event("restriction", section="P-E.2", speed_kmh=30, **SPELL), ("section-restricted", "P-E.2"), True),
        (event("late-entry", train="A", seconds=900), ("train-late", "A"), True),
        (event("long-dwell", train="A", place="P", seconds=900), ("train-slow", "A"), True),
        (event("slow-train", train="A", speed_kmh=30, at="06:01", until="06:20"), ("train-slow", "A"), True),
        (event("failed-train", train="A", at="06:02", until="06:20"), ("train-slow", "A"), True),
        (event("link", outage=True, at="06:02", until="06:20"), ("area-unknown", "a"), True),
    ],
    ids=lambda value: " ".join(value.split()[3:9:3]).replace('"', "") if isinstance(value, str) else "",
)
def test_a_fault_raises_one_alarm_and_traffic_recovers(railway, fault, alarm, delays_a):
    result = railway(LINE + fault, TRAINS).assert_sound()
    assert result.query("journal", "SELECT state, kind, subject FROM alarms") == [
        ("raised", *alarm),
        ("cleared", *alarm),
    ]
    assert delays_a in (None, result.called_ms("A", "E") > at("06:14"))
    assert result.called_ms("B", "E") < at("06:50")
    assert result.query("journal", "SELECT DISTINCT train FROM display") == [("A",), ("B",)]
    assert result.query("journal", "SELECT train FROM steps WHERE section = 'P-E.4'") == [("A",), ("B",)]


def test_a_train_that_stands_in_a_blind_platform_keeps_its_number(railway):
    result = railway(LINE + event("section-blind", section="P.2", **SPELL), TRAINS).assert_sound()
    assert result.alarms == [("section-blind", "P.2")]
    assert result.query("journal", "SELECT operation FROM display WHERE berth = 'P.2'") == [("step",)]
    assert result.called_ms("A", "E") < at("06:13")


def test_a_section_that_sticks_under_a_train_does_not_keep_its_number(railway):
    result = railway(LINE + event("section-stuck", section="W-P.2", at="06:02", until="06:20"), TRAINS).assert_sound()
    assert result.alarms == [("section-false", "W-P.2")]
    assert (result.summary["tracking"]["missed"], result.summary["delay_s"]["max"]) == (0, 0)


def test_a_false_occupation_just_as_a_train_is_due_is_taken_for_it_and_then_taken_back(railway):
    """Nothing in the indications tells the two apart. The step counts as wrong, and the number is not lost."""
    fault = event("section-flickers", section="P.east1", seconds=2, at="06:06:57", until="06:06:58")
    result = railway(LINE + fault, TRAINS)
    assert (result.summary["tracking"]["wrong"], result.summary["trains"]["completed"]) == (1, 2)
    assert result.query("journal", "SELECT train FROM steps WHERE section = 'P-E.4'") == [("A",), ("B",)]


def test_a_restriction_in_front_of_a_running_train_is_met_by_braking(railway):
    result = railway(LINE + event("restriction", section="W-P.3", speed_kmh=36, at="06:01:40", until="06:20"), TRAINS)
    speeds = dict(
        result.assert_sound().query(
            "truth", "SELECT subject, speed_mps FROM events WHERE unit = 'A' AND kind = 'enter'"
        )
    )
    assert (speeds["W-P.2"], speeds["W-P.3"], speeds["W-P.4"]) == (pytest.approx(33.333), 10, 10)


PERMISSIVE = corridor({"P": LOOP}, length_m=8000, block_m=2000, both_ways=False, head="[settings]\npermissive = true")
QUEUE = "\n".join(f"{name},W,,,06:{3 * n:02},,short\n{name},P,,06:50\n" for n, name in enumerate("ABCD"))


@pytest.mark.parametrize("slowest", [None, 10])
def test_trains_that_share_a_block_on_sight_come_out_in_order_at_the_home_signal(railway, slowest):
    faults = event("failed-train", train="A", at="06:02:30", until="06:30")
    faults += event("slow-train", train="A", speed_kmh=slowest, at="06:29") if slowest else ""
    result = railway(PERMISSIVE + faults, QUEUE).assert_sound()
    assert result.visit("D", "W-P.3").enter_ms < at("06:30") < result.visit("A", "W-P.3").leave_ms
    assert result.query("journal", "SELECT train FROM steps WHERE section = 'P.west1'") == [(name,) for name in "ABCD"]
    assert result.summary["tracking"]["asked"] == 0


def test_on_sight_a_train_passes_a_section_that_is_stuck(railway):
    result = railway(
        PERMISSIVE + event("section-stuck", section="W-P.3", at="05:00"), "A,W,,,06:00,,short"
    ).assert_sound()
    visit = result.visit("A", "W-P.3")
    assert (visit.leave_ms - visit.enter_ms) / 1000 == pytest.approx(2100 / (20 / 3.6), rel=0.02)


def test_tracking_catches_up_on_every_step_after_an_outage(railway):
    result = railway(LINE + event("link", outage=True, at="06:00:30", until="06:30"), TRAINS).assert_sound()
    assert (result.summary["tracking"]["missed"], result.summary["tracking"]["asked"]) == (0, 0)
    assert [result.state("area", "a", at(time)) for time in ("06:00", "06:10", "06:32")] == [
        "known",
        "unknown",
        "known",
    ]


def test_where_a_full_status_leaves_room_for_doubt_the_dispatcher_is_asked(railway, monkeypatch):
    monkeypatch.setattr("blockpost.protocol.field.link.HISTORY", 8)
    result = railway(LINE + event("link", outage=True, at="06:00:30", until="06:30"), QUEUE).assert_sound()
    asked_ms, answered_ms = (row[0] for row in result.query("journal", "SELECT at_ms FROM questions WHERE train = 'A'"))
    assert 60_000 <= answered_ms - asked_ms < 65_000
    assert result.summary["tracking"]["asked"] >= 1


BAD_LINK = event("link", loss=0.05, corrupt=0.03, duplicate=0.03, reorder=0.03)


@part_and_whole("08:00")
def test_cmk_over_bad_links_has_no_wrong_step(tmp_path, until):
    (tmp_path / "events.toml").write_text(BAD_LINK)
    summary = (
        simulate("cmk", tmp_path / "run", events=tmp_path / "events.toml", until=until).assert_sound(until).summary
    )
    assert {"crc", "sequence"} <= summary["telegrams"]["rejected_by_cause"].keys()
    assert summary["delay_s"]["mean"] < 30


def test_bad_links_give_the_same_journal_in_both_runtimes_and_work_when_paced(tmp_path):
    (tmp_path / "events.toml").write_text(BAD_LINK + event("link", jitter_ms=900, bit_rate=1200, direction="to-centre"))
    summaries = []
    for name, options in {
        "apart": [],
        "together": ["--in-process"],
        "paced": ["--speed", 600, "--until", "06:40"],
    }.items():
        assert (
            blockpost("run", "single-line", "--events", "events.toml", "--out", name, *options, cwd=tmp_path).returncode
            == 0
        )
        summaries.append(read_result(tmp_path / name).summary)
    assert summaries[0]["digest"] == summaries[1]["digest"]
    assert all(summary["telegrams"]["rejected"] and summary["tracking"]["steps"] for summary in summaries)


def test_the_events_in_the_manual_run(tmp_path):
    page = (ROOT / "docs" / "reference/events.md").read_text()
    (tmp_path / "events.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert simulate("single-line", tmp_path / "run", events=tmp_path / "events.toml").assert_sound().alarms
    assert all(f"`{kind}`" in page or f'"{kind}"' in page for kind in KEYS)


def test_a_tracker_that_waits_long_for_its_neighbour_takes_no_train_for_a_phantom(tmp_path):
    """A fast paced run stretches that wait to many minutes."""
    stations = {"P": {"length_m": 700, "area": "west"}, "Q": {"length_m": 700, "area": "east"}}
    toml = corridor(stations, block_m=1000, both_ways=False, head='[settings]\nstart = "05:59"')
    toml += event("link", area="west", outage=True, at="06:24", until="06:35")
    result = simulate(write_scenario(tmp_path, toml, "A,W,,,06:20,,short\nA,E"), tmp_path / "run", speed=3000)
    assert [kind for kind, _ in result.assert_sound().alarms if kind.startswith("section")] == []
