"""Nothing is blamed on a train or on equipment for a time in which the centre could not see it."""

from dataclasses import replace
from threading import Event

import pytest

from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.nodes.base.options import Policy
from blockpost.runtime.config import RunConfig
from blockpost.runtime.run import run
from blockpost.topology.formats.loading import load

from support.commands import eventually
from support.hosts import NODES, Nodes, write_deployment
from support.marks import some_in_soak
from support.runs import Result
from support.scenarios import at, corridor, event, write_scenario

STATIONS = {"P": {"loops_m": [700], "area": "west"}, "Q": {"loops_m": [700], "area": "east"}}
LINE = corridor(STATIONS, block_m=2000, length_m=10_000)
ABOUT_THE_CENTRE = ("node-restarted", "node-silent", "area-unknown", "messages-lost", "tracking-waits")


def train(number, minute, start="W", end="E"):
    first, second = ("P", "Q") if start == "W" else ("Q", "P")
    times = [f"{6 + (minute + later) // 60}:{(minute + later) % 60:02}" for later in (0, 7, 8, 15, 16, 23)]
    rows = "{0},{1},,,{5},,short\n{0},{2},,{6},{7}\n{0},{3},,{8},{9}\n{0},{4},,{10}\n"
    return rows.format(number, start, first, second, end, *times)


THREE = train("A", 0) + train("B", 3) + train("C", 6)


def blamed(result):
    return [alarm for alarm in result.alarms if alarm[0] not in ABOUT_THE_CENTRE]


@pytest.mark.parametrize(
    "outage",
    some_in_soak(
        [
            event("kill", node="main", at="06:04:22", until="06:11"),
            event("kill", node="main", at="05:59:50", until="06:20"),  # trains queue outside
            event("isolate", node="main", at="06:07:20", until="06:22"),
            event("kill", node="comms-west", at="06:12:32", until="06:15:52", wipe=True),
        ],
        [
            event(kind, node=node, at=start, until=end)
            for kind in ("kill", "isolate")
            for node in ("main", "comms-west", "comms-east")
            for start, end in [("06:00:02", "06:10"), ("06:02:05", "06:03:45"), ("06:11:40", "06:20")]
        ],
    ),
)
def test_an_outage_of_the_centre_is_not_held_against_trains(railway, outage):
    result = railway(LINE + outage, THREE).assert_sound()
    assert blamed(result) == []
    for table, column in [("timings", "at_ms"), ("forecasts", "expected_ms")]:
        sql = f"SELECT train, place, {column} FROM {table}" + " WHERE event != 'departure'" * (table == "timings")
        rows = result.query("journal", sql)
        assert rows
        assert [row for row in rows if row[2] > result.called_ms(*row[:2]) + 45_000] == []


@pytest.mark.parametrize("kind", ["kill", "isolate"])
def test_equipment_that_was_moving_when_its_comms_node_went_away_is_not_blamed(railway, kind):
    typed = event("command", at="06:00:24", text="POINTS Q.west1-2 R")
    outage = event(kind, node="comms-east", at="06:00:31", until="06:03")
    result = railway(LINE + typed + outage + "[equipment]\nthrow_s = 6", train("A", 0))
    assert result.state("points", "Q.west1-2", at("06:00:30")) == "undetected"
    assert blamed(result) == []


@pytest.mark.parametrize(
    "outage",
    [
        event("kill", node="main", at="06:01:30", until="06:08"),
        event("kill", node="comms-west", at="06:01:30", until="06:04", wipe=True),
        event("kill", node="comms-east", at="06:00:10", until="06:30"),
    ],
)
def test_a_train_that_really_stands_still_or_does_not_come_is_still_found(railway, outage):
    faults = event("failed-train", train="A", at="06:03", until="06:20") + event("late-entry", train="B", seconds=1200)
    result = railway(LINE + faults + outage, train("A", 0) + train("B", 3))
    assert sorted(blamed(result)) == [("train-late", "B"), ("train-slow", "A")]


def with_cold_main(folder, rows, policy, more=""):
    """A scenario cannot ask for it, since only a deployment can lose main's store."""
    loaded = load(write_scenario(folder, LINE + more + event("kill", node="main", at="07:00", until="07:00:10"), rows))
    disturbances = loaded.scenario.disturbances
    wiped = replace(disturbances, nodes=tuple(replace(fault, is_wiped=True) for fault in disturbances.nodes))
    config = RunConfig(replace(loaded.scenario, disturbances=wiped), policy=policy)
    folder = prepare_folder(folder / "run", loaded.draft)
    return Result(folder, run(config, folder, True, lambda *_: None, Event()))


@pytest.mark.parametrize("policy", Policy)
def test_main_started_cold_waits_for_no_train_that_has_gone(tmp_path, policy):
    rows = train("A", 0) + train("B", 28, "E", "W") + train("C", 55) + train("D", 85, "E", "W")
    result = with_cold_main(tmp_path, rows, policy)
    assert (result.summary["outcome"], result.summary["delay_s"]["max"]) == ("completed", 0)
    assert blamed(result) == []
    assert result.query("journal", "SELECT * FROM forecasts WHERE train IN ('A', 'B') AND at_ms > ?", at("07:00")) == []


def test_main_started_cold_takes_the_trains_that_are_still_to_come(tmp_path):
    late = event("late-entry", train="A", seconds=4000) + event("late-entry", train="B", seconds=1800)
    result = with_cold_main(tmp_path, train("A", 0) + train("B", 58), Policy.TIMETABLE, late)
    assert result.summary["outcome"] == "completed"
    sql = "SELECT subject FROM alarms WHERE kind = 'train-late' AND state = 'raised' AND at_ms > ?"
    assert result.query("journal", sql, at("07:00")) == [("B",)]  # A might have gone, but B has not had the time


@pytest.mark.soak
def test_a_deployed_main_started_afresh_waits_for_no_train_that_has_gone(tmp_path):
    path = write_deployment(tmp_path, train("A", 0) + train("B", 45), 100)
    path.write_text(path.read_text().replace("speed =", 'policy = "timetable"\nspeed ='))
    with Nodes(path) as nodes:
        field, *_, main = [nodes.start(name) for name in NODES]
        nodes.await_health()
        result = Result(nodes.folder(), {})
        eventually(lambda: result.query("truth", "SELECT * FROM calls WHERE train = 'A' AND place = 'E'"))
        main.kill()
        main.wait()
        again = nodes.start("main", "--afresh")
        assert field.wait(120) == 0
        assert "running without a store" in again.said()
    assert result.called_ms("B", "E") < at("07:10")
    assert blamed(result) == []
