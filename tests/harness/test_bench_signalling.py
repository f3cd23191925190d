"""Overlaps, call-ons and level crossings as the centre sees them: shown, commanded and supervised over the link."""

import pytest

from blockpost.nodes.bench import RefusedError

from support.scenarios import corridor, table, write_scenario

STATION = {"P": {"length_m": 700, "loops_m": [700]}}
HEAD = '[settings]\nstart = "06:00"\n'
STANDING = "101,P,1,06:00,17:00,,short\n101,E,,17:10\n"


def crossing(kind, **keys):
    return table("level_crossing", id="X", tracks=["P-E.1"], kind=kind, **keys)


def test_a_slow_crossing_closes_for_a_route_with_no_alarm(start_bench, tmp_path):
    toml = corridor(STATION, both_ways=False, head=HEAD) + crossing("controlled", closing_s=150)
    bench = start_bench(write_scenario(tmp_path, toml, STANDING), mode="manual")
    bench.wait_for(lambda: bench.display.crossing("X") == "open", within_s=5)
    assert bench.control_table()["P.exit-east1>E"]["level_crossings"] == {"X": "controlled"}
    bench.command("ROUTE P.exit-east1 E")
    bench.advance(140)
    assert (bench.display.crossing("X"), bench.display.signal("P.exit-east1")) == ("closing", "stop")
    assert bench.display.alarms() == []
    bench.wait_for(lambda: bench.display.signal("P.exit-east1") != "stop", within_s=20)
    assert (bench.display.crossing("X"), bench.truth.crossing("X")) == ("closed", "closed")


def test_a_failed_crossing_raises_one_alarm_that_explains_its_signal(start_bench, tmp_path):
    toml = corridor(STATION, both_ways=False, head=HEAD) + crossing("controlled")
    bench = start_bench(write_scenario(tmp_path, toml, STANDING), mode="manual")
    fault = bench.inject("crossing-failed", level_crossing="X")
    bench.command("ROUTE P.exit-east1 E")
    bench.advance(300)
    ((kind, subject, text),) = bench.display.alarms()
    assert (kind, subject, bench.display.crossing("X")) == ("crossing-failed", "X", "failed")
    assert "signals stay at stop" in text
    bench.mend(fault)
    bench.wait_for(lambda: not bench.display.alarms() and bench.display.signal("P.exit-east1") != "stop", within_s=90)


def test_a_comms_node_that_has_lost_its_store_learns_of_the_crossing_again(start_bench, tmp_path):
    toml = corridor(STATION, both_ways=False, head=HEAD) + crossing("automatic")
    bench = start_bench(write_scenario(tmp_path, toml, STANDING), mode="manual")
    bench.advance(10)
    bench.inject("kill", node="comms-a", wipe=True, lasts_s=60)
    bench.advance(10)
    bench.inject("crossing-failed", level_crossing="X")
    bench.wait_for(lambda: bench.display.crossing("X") == "failed", within_s=120)


def test_a_route_waits_for_another_routes_overlap_with_no_alarm(start_bench, tmp_path):
    toml = corridor(STATION, both_ways=False, head=HEAD + "overlap_m = 180")
    bench = start_bench(write_scenario(tmp_path, toml, STANDING), mode="manual")
    bench.command("ROUTE P.home-west1 P.exit-east2")
    bench.wait_for(lambda: bench.display.section("P.east1") == "locked", within_s=20)
    bench.command("ROUTE P.exit-east1 E")
    bench.advance(300)
    assert (bench.display.signal("P.exit-east1"), bench.display.alarms()) == ("stop", [])
    bench.inject("points-stuck", points="P.east1-2")
    bench.command("CANCEL P.home-west1")
    bench.wait_for(lambda: bench.display.alarms("command-failed"), within_s=300)


def test_a_call_on_waits_for_its_train_with_no_alarm(start_bench, tmp_path):
    toml = corridor(STATION, both_ways=False, block_m=2000, head=HEAD)
    rows = STANDING + "102,W,,,06:10,,short\n102,P,,06:15,17:20\n102,E,,17:30"
    bench = start_bench(write_scenario(tmp_path, toml, rows), mode="manual")
    with pytest.raises(RefusedError, match="call-on"):
        bench.command("CALLON P.exit-east1 P-E.east2")
    bench.command("callon P.home-west1 P.exit-east1")
    bench.advance_to("06:11")
    assert (bench.display.signal("P.home-west1"), bench.display.alarms()) == ("stop", [])
    bench.wait_for(lambda: bench.display.signal("P.home-west1") == "shunt", within_s=300)
    bench.wait_for(lambda: bench.display.berths() == {"101": "P.1", "102": "P.1"}, within_s=600)
    assert bench.truth.trains_in("P.1") == ["101", "102"]
