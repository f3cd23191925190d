"""Overlaps, pairs, traps, crossings and exceptions, as a scenario file gives them."""

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.model.layout import SignalKind, Way

from support.scenarios import corridor, table, write_scenario

STATION = {"P": {"length_m": 700, "loops_m": [700]}}
OVERLAP = "[settings]\noverlap_m = 180"
INTO_MAIN = "P.home-west1>P.exit-east1"


def control(text, route=INTO_MAIN):
    return f'\n[[control]]\nroute = "{route}"\n{text}\n'


def fork(**keys):
    toml = 'boundaries = ["W", "E", "N"]' + table("track", id="in", start="W", end="a", length_m=500)
    return toml + table("points", id="p", toe="a", normal="E", reverse="N", **keys)


@pytest.mark.parametrize("line", [{}, {"block_m": 1500}, {"block_m": 1500, "both_ways": False}])
def test_lines_and_stations_are_cut_so_that_every_overlap_has_its_length(tmp_path, line):
    plain = load(write_scenario(tmp_path, corridor(STATION, **line))).scenario.layout
    railway = load(write_scenario(tmp_path, corridor(STATION, head=OVERLAP, **line))).scenario.infrastructure
    layout = railway.layout
    ways = [
        [e for locks in overlap.locks for e in locks.edges] for row in railway.control_table for overlap in row.overlaps
    ]
    assert {round(layout.length_m(way)) for way in ways if layout.edges[way[-1]].way is not Way.BARRED} == {180}
    assert layout.length_m(range(len(layout.edges))) == pytest.approx(plain.length_m(range(len(plain.edges))))
    assert {section.id for section in plain.sections} < {section.id for section in layout.sections}
    assert [signal.kind for signal in layout.signals] == [signal.kind for signal in plain.signals]


def test_an_automatic_signal_whose_overlap_has_points_becomes_controlled(tmp_path):
    toml = corridor(STATION, length_m=300, block_m=150, both_ways=False, head=OVERLAP)
    kinds = {signal.id: signal.kind for signal in load(write_scenario(tmp_path, toml)).scenario.layout.signals}
    assert (kinds["W-P.east2"], kinds["P-E.east2"]) == (SignalKind.CONTROLLED, SignalKind.AUTOMATIC)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (fork(paired_with="q"), "points 'p': paired_with: .*'q'"),
        (fork(paired_with="p"), "is paired with itself"),
        (fork(trap=True), "neither leg leads straight to a buffer stop"),
        (fork() + table("level_crossing", id="X", tracks=["inn"]), "level_crossing 'X': .*'inn'"),
        (corridor(STATION) + control("", "P.home-west1>P.exit-east9"), "P.exit-east9"),
        (corridor(STATION) + control("") * 2, "already has a"),
        (corridor(STATION) + control('flank = { "P.west9" = "normal" }'), "P.west9"),
        (corridor(STATION) + control('flank = { "P.west1-2" = "reverse" }'), "needs points 'P.west1-2' normal"),
        (corridor(STATION) + control('overlap_points = { "P.east1-2" = "normal" }'), "no overlap of route"),
        (corridor(STATION) + control("overlap_m = 50", "P.exit-east1>E"), "does not end at a signal"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_refused_with_its_place_and_cause(tmp_path, toml, message):
    with pytest.raises(InputError, match=rf"scenario.toml, line \d+, .*{message}"):
        load(write_scenario(tmp_path, toml))


def test_exceptions_survive_being_written_out(tmp_path):
    exceptions = (
        "overlap_m = 20\noverlap_release_s = 45\napproach_release_s = 60\nflank_protection = true\ncall_on = false\n"
    )
    toml = corridor(STATION) + control(exceptions + 'overlap_points = { "P.east1-2" = "normal" }')
    loaded = load(write_scenario(tmp_path, toml))
    table = loaded.scenario.infrastructure.control_table
    assert (table[0].overlap_release_ms, table[0].approach_release_ms, table[0].allows_call_on) == (
        45_000,
        60_000,
        False,
    )
    assert load(write_draft(loaded.draft, tmp_path / "again")).scenario.infrastructure.control_table == table
