"""The feed's codes and messages, as a map that follows Network Rail's rules reads them."""

from dataclasses import replace

import pytest

from blockpost.analysis.describer_feed.codes import Codes
from blockpost.analysis.describer_feed.maps import FeedMaps
from blockpost.analysis.describer_feed.messages import Describer
from blockpost.nodes.base.journal import BerthChange, State
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.topology.formats.loading import load

from support import associations
from support.describer_feed import Map, shown_by
from support.marks import some_in_soak
from support.runs import simulate

MIDNIGHT_MS = 20_000 * 86_400_000


@pytest.fixture(scope="module")
def scenario():
    return load("single-line").scenario


def feed_of(scenario):
    maps = FeedMaps(scenario)
    return Describer(maps, MIDNIGHT_MS, scenario.start_ms), Map(maps.as_csv())


def test_a_name_that_fits_is_kept_and_no_two_names_share_a_code_in_whatever_order_they_come():
    names = ["1A23", "0101", "101", "131000", "191000", "TWN.1", "Łódź", "東京", "大阪", "1a23", "A B "]
    names += [f"West-ASH.{n}.11" for n in range(200)]
    codes = Codes(4, names).by_name
    assert codes == Codes(4, reversed(names)).by_name
    assert [codes[name] for name in ("1A23", "1a23", "0101", "TWN.1", "131000")] == [
        "1A23",
        "1a23",
        "0101",
        "TWN1",
        "1000",
    ]
    assert len(set(codes.values())) == len(names)
    assert all(len(code) == 4 and code.isascii() and code.isalnum() for code in codes.values())


def test_a_number_typed_later_does_not_take_the_description_of_another():
    codes = Codes(4, ["101"])
    assert codes.of("0101") != codes.of("101") == "0101"


def test_an_area_with_more_bits_than_addresses_goes_on_under_another_id(scenario):
    layout = scenario.layout
    more = tuple(replace(layout.sections[0], id=f"s{n}", station=None) for n in range(2500))
    layout = replace(layout, sections=(*layout.sections, *more))
    maps = FeedMaps(replace(scenario, infrastructure=replace(scenario.infrastructure, layout=layout)))
    places = [bit[:3] for bits in maps.bits.values() for bit in bits]
    assert len(set(places)) == len(places) and max(address for _, address, _ in places) == 255
    assert len(maps.area_ids["a"]) == 2


@pytest.mark.parametrize(
    "name", some_in_soak(["join at a terminus", "divide and both go on"], [*associations.TIMETABLES][1:5])
)
def test_the_map_shows_both_trains_in_a_platform_as_the_journal_does(tmp_path, name):
    path = associations.write(tmp_path / "in", associations.TIMETABLES[name])
    rows = simulate(path, tmp_path / "out").query("journal", "select * from display order by rowid")
    scenario = load(str(path)).scenario
    (describer, reader), most = feed_of(scenario), 0
    for count, row in enumerate(rows, 1):
        berths = [berth for berth, _ in shown_by(rows[:count], scenario.layout)]
        reader.take(describer.take(BerthChange(*row)))
        if max(map(berths.count, berths), default=0) <= 2:
            assert reader.shown() == shown_by(rows[:count], scenario.layout)
        most = max([most, *map(berths.count, berths)])
    assert most >= 2


def test_a_number_that_another_has_covered_is_shown_again(scenario):
    (describer, reader), line = feed_of(scenario), "Junction-AST.1"
    for change in [("interpose", "101", line), ("interpose", "103", line), ("step", "101", "AST.1")]:
        reader.take(describer.take(BerthChange(scenario.start_ms, *change)))
    assert reader.shown() == [("AST.1", "101"), (line, "103")]
    assert feed_of(scenario)[1].take(describer.greeting()).shown() == reader.shown()


def test_after_missed_records_the_berths_are_put_right_from_a_snapshot(scenario):
    (describer, reader), snapshot, at_ms = feed_of(scenario), JournalSnapshot(scenario.layout), scenario.start_ms
    for train, berth in (("101", "AST.1"), ("102", "BEC.1")):
        reader.take(describer.take(BerthChange(at_ms, "interpose", train, berth)))
    for train, berth in (("101", "BEC.1"), ("103", "AST.1")):
        snapshot.take(BerthChange(at_ms, "step", train, berth))
    assert reader.take(describer.resynchronise(snapshot, at_ms)).shown() == [("AST.1", "103"), ("BEC.1", "101")]


def test_an_area_has_a_heartbeat_only_while_the_centre_knows_it(scenario):
    describer, hour_ms = feed_of(scenario)[0], 7 * 3_600_000
    assert "SH_MSG" in describer.take(State(hour_ms, "area", "a", "known"))[-1]
    assert [message["CT_MSG"]["report_time"] for message in describer.advance(hour_ms + 61_000)] == ["0701"]
    assert describer.take(State(hour_ms + 62_000, "area", "a", "unknown")) + describer.advance(hour_ms + 121_000) == []
