"""Overlaps, flanks, paired points, traps, call-ons and level crossings, on one small junction.

W --in--[A]--platform--[B]--short--P--east-- E       P and Q are a crossover
                                  /
X --------------west-------------Q--[C]--back-- Y
"""

import pytest

from blockpost.nodes.base import truth
from blockpost.protocol.field.states import CrossingState, SignalState
from blockpost.topology.model.layout import Position

from support.panel import Panel
from support.scenarios import corridor, event, table

NORMAL, REVERSE = Position
STOP = SignalState.STOP


def junction(settings="", facing=False, **points):
    """With `facing`, a train from B can turn off at P. Otherwise the crossover leads from C's track onto B's."""
    toe, normal = ("c", "d") if facing else ("d", "c")
    other_toe, other_normal = ("g", "f") if facing else ("f", "g")
    return (
        f'boundaries = ["W", "E", "X", "Y"]\n[settings]\nstart = "06:00"\n{settings}\n'
        + table("station", id="S")
        + table("track", id="in", start="W", end="a", length_m=1500)
        + table("track", id="platform", start="a", end="b", length_m=300, station="S", number="1")
        + table("track", id="short", start="b", end="c", length_m=60)
        + table("points", id="P", toe=toe, normal=normal, reverse="x")
        + table("track", id="east", start="d", end="E", length_m=1000)
        + table("track", id="west", start="X", end="f", length_m=1000)
        + table("points", id="Q", toe=other_toe, normal=other_normal, reverse="x", **points)
        + table("track", id="back", start="g", end="Y", length_m=1000)
        + table("signal", id="A", at="a", protects="platform")
        + table("signal", id="B", at="b", protects="short")
        + table("signal", id="C", at="f", protects="Q")
    )


OVERLAP, FLANKS = "overlap_m = 180", "flank_protection = true"
STOPPING = "T,W,,,06:00,,short\nT,S,1,06:02,06:10\nT,E"


@pytest.fixture
def panel(tmp_path):
    return lambda toml, rows="": Panel.on(tmp_path, toml, rows)


@pytest.mark.parametrize(("settings", "clears"), [("", True), (OVERLAP, False)])
def test_no_route_clears_across_the_overlap_of_another(panel, settings, clears):
    panel = panel(junction(settings))
    panel.set("A>B")
    panel.set("C>E")
    panel.wait(60)
    assert (panel.is_clear("A"), panel.is_clear("C")) == (True, clears)


def test_an_overlap_is_released_once_the_train_has_had_time_to_stop(panel):
    panel = panel(junction(OVERLAP), STOPPING)
    panel.set("A>B")
    panel.wait(5)
    panel.set("C>E")
    panel.wait(400)
    release_ms = panel.table[panel.index("routes", "A>B")].overlap_release_ms
    entered_ms, stood_ms = panel.entered_ms("T", "platform"), panel.of(truth.CallMade)[0].at_ms
    assert stood_ms < panel.of(truth.PointsMoved, position="moving")[0].at_ms == entered_ms + release_ms + 500
    assert panel.is_clear("C")
    assert panel.violations == []


def test_an_occupied_overlap_puts_the_signal_back(panel):
    panel = panel(junction(OVERLAP) + event("section-stuck", section="east", at="06:01", until="06:02"))
    panel.set("A>B")
    assert [panel.wait(seconds).is_clear("A") for seconds in (59, 2, 60)] == [True, False, True]


def test_another_overlap_is_chosen_if_the_preferred_one_is_not_free(panel):
    panel = panel(junction(OVERLAP, facing=True) + event("section-stuck", section="east"))
    panel.set("A>B")
    panel.wait(20)
    assert (panel.is_clear("A"), panel.lie("P"), panel.lie("Q")) == (True, REVERSE, REVERSE)


def test_the_onward_route_swings_the_overlap_and_the_signal_behind_stays_clear(panel):
    panel = panel(junction(OVERLAP, facing=True))
    panel.set("A>B")
    assert panel.wait(20).throw("P", REVERSE) == "points P locked by route A>B"
    panel.set("B>Y")
    panel.wait(20)
    assert (panel.is_clear("B"), panel.lie("P")) == (True, REVERSE)
    assert [row.shows for row in panel.of(truth.SignalChanged, signal="A")] == ["proceed"]
    assert panel.violations == []


def test_an_overlap_whose_facing_points_are_stuck_does_not_swing(panel):
    panel = panel(junction(OVERLAP, facing=True) + event("points-stuck", points="P", until="06:01"))
    panel.set("A>B")
    panel.wait(20).set("B>Y")
    assert (panel.wait(20).is_clear("A"), panel.is_clear("B"), panel.lie("Q")) == (True, False, NORMAL)
    assert panel.wait(40).is_clear("B")


def test_a_swing_that_is_not_detected_puts_the_signal_behind_back(panel):
    panel = panel(junction(OVERLAP, facing=True) + event("points-undetected", points="P", at="06:00:21"))
    panel.set("A>B")
    panel.wait(20).set("B>Y")
    assert not panel.wait(20).is_clear("A")


def test_an_automatic_signal_waits_for_the_overlap_beyond_the_next_one(panel):
    toml = corridor({}, block_m=2000, both_ways=False, head=f"[settings]\n{OVERLAP}")
    panel = panel(toml, "T,W,,,06:00,,short").wait(600)
    cleared_ms = panel.of(truth.SignalChanged, signal="W-E.east2", shows="proceed")[-1].at_ms
    assert cleared_ms == panel.of(truth.SectionLeft, section="W-E.3a")[0].at_ms


@pytest.mark.parametrize(("settings", "lie"), [("", REVERSE), (FLANKS, NORMAL)])
def test_flank_points_are_thrown_and_locked(panel, settings, lie):
    panel = panel(junction(settings))
    panel.throw("Q", REVERSE)
    panel.wait(5).set("B>E")
    assert (panel.wait(20).is_clear("B"), panel.lie("Q")) == (True, lie)
    assert panel.throw("Q", REVERSE) == ("points Q locked by route B>E" if settings else None)


def test_two_routes_share_points_that_both_want_the_same_way(panel):
    panel = panel(junction(FLANKS))
    panel.set("B>E")
    panel.set("C>Y")
    assert (panel.wait(20).is_clear("B"), panel.is_clear("C")) == (True, True)


@pytest.mark.parametrize(
    ("route", "fault"),
    [("B>E", {"kind": "points-undetected", "points": "Q"}), ("C>E", {"kind": "section-stuck", "section": "short"})],
)
def test_a_signal_goes_back_while_its_flank_is_not_proved(panel, route, fault):
    panel = panel(junction(FLANKS) + table("event", at="06:01", until="06:02", **fault))
    panel.set(route)
    assert [panel.wait(seconds).is_clear(route[0]) for seconds in (59, 2, 60)] == [True, False, True]


def test_paired_points_move_together_and_are_detected_as_one(panel):
    panel = panel(junction(paired_with="P") + event("points-undetected", points="Q", at="06:01"))
    panel.throw("P", REVERSE)
    assert (panel.wait(2).lie("P"), panel.lie("Q")) == (REVERSE, REVERSE)
    panel.set("B>E")
    assert (panel.wait(20).is_clear("B"), panel.lie("Q")) == (True, NORMAL)
    assert panel.throw("Q", REVERSE) == "points Q locked by route B>E"
    assert not panel.wait(60).is_clear("B")


def test_trap_points_protect_the_main_line_and_restore_themselves(panel):
    station = {"P": {"length_m": 400, "loops_m": [400], "traps": True}}
    panel = panel(corridor(station, both_ways=False), "T,W,,,06:00,,short")
    panel.set("P.home-west1>P.exit-east2")
    assert panel.wait(30).lie("P.trap-west2") is REVERSE
    assert panel.wait(600).lie("P.trap-west2") is NORMAL
    panel.set("P.home-west1>P.exit-east1")
    assert panel.wait(20).throw("P.trap-west2", REVERSE).endswith("locked by route P.home-west1>P.exit-east1")
    assert not [route.id for route in panel.layout.routes if "trap" in route.id]


def test_a_call_on_clears_into_an_occupied_platform_only_as_the_train_comes(panel):
    panel = panel(junction(), f"{STOPPING}\nU,W,,,06:06,,short\nU,S,1,06:09,06:12\nU,E")
    panel.set("A>B")
    panel.wait(300).set("A>B")
    assert panel.wait(30).shown("route", "A>B") == "in_use"
    panel.interlocking.call_on(panel.index("routes", "A>B"))
    assert (panel.wait(20).shown("route", "A>B"), panel.aspect("A")) == ("set", STOP)
    assert panel.wait(20).aspect("A") is SignalState.SHUNT
    assert len(panel.wait(200).railway.detection.occupants[panel.index("sections", "platform")]) == 2
    assert panel.violations == []


def test_a_call_on_waits_while_a_route_is_set_out_of_the_platform(panel):
    panel = panel(junction(), f"{STOPPING}\nU,W,,,06:04,,short")
    panel.set("A>B")
    panel.set("B>E")
    panel.wait(300).interlocking.call_on(panel.index("routes", "A>B"))
    assert not panel.wait(120).is_clear("A")


def test_a_controlled_crossing_closes_before_its_signal_clears_and_opens_behind_the_train(panel):
    panel = panel(
        junction() + table("level_crossing", id="X", tracks=["short"], kind="controlled"), "T,W,,,06:00,,short"
    )
    panel.set("A>B")
    panel.set("B>E")
    panel.wait(300)
    closing, closed, opened = panel.of(truth.CrossingChanged)
    assert closed.at_ms - closing.at_ms == 25_000
    assert panel.of(truth.SignalChanged, signal="B")[0].at_ms == closed.at_ms
    assert opened.at_ms == panel.of(truth.SectionLeft, section="short")[0].at_ms


def test_a_failed_controlled_crossing_keeps_its_signal_at_stop(panel):
    crossing = table("level_crossing", id="X", tracks=["short"], kind="controlled")
    panel = panel(junction() + crossing + event("crossing-failed", level_crossing="X", at="06:01", until="06:02"))
    panel.set("B>E")
    assert [panel.wait(seconds).is_clear("B") for seconds in (59, 2, 60)] == [True, False, True]


def test_an_automatic_crossing_is_closed_by_an_approaching_train_and_not_by_one_that_is_going_away(panel):
    toml = corridor({}, block_m=1000, both_ways=False) + table("level_crossing", id="X", tracks=["W-E.4"])
    panel = panel(toml, "T,W,,,06:00,,short").wait(600)
    closing, closed, opened = panel.of(truth.CrossingChanged)
    assert closing.at_ms == panel.entered_ms("T", "W-E.3")
    assert closed.at_ms == closing.at_ms + 27_000 <= panel.entered_ms("T", "W-E.4")
    assert opened.at_ms == panel.of(truth.SectionLeft, section="W-E.4")[0].at_ms
    assert panel.railway.crossings.state == [CrossingState.OPEN]


def test_a_route_may_be_given_exceptions_to_what_is_derived(panel):
    control = '[[control]]\nroute = "A>B"\noverlap_m = 50\nflank = { Q = "reverse" }\ncall_on = false\n'
    panel = panel(junction(OVERLAP) + control)
    assert panel.interlocking.call_on(panel.index("routes", "A>B")) == "route A>B has no call-on"
    panel.set("A>B")
    panel.set("C>E")
    assert (panel.wait(20).is_clear("A"), panel.is_clear("C"), panel.shown("section", "short")) == (
        True,
        True,
        "locked",
    )
    assert panel.violations == []
