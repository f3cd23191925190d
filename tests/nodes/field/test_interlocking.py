"""The field's equipment, worked by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.analysis.scoring.safety import violations
from blockpost.nodes.base import truth
from blockpost.nodes.field.interlocking.aspects import aspect_before
from blockpost.nodes.field.interlocking.route_phases import RoutePhase
from blockpost.protocol.field.states import SignalState
from blockpost.topology.formats.loading import load
from blockpost.topology.model.conflicts import conflicts
from blockpost.topology.model.layout import Position

from support.panel import Panel
from support.scenarios import at, corridor, table, write_scenario

LOOP = {"length_m": 700, "loops_m": [700]}
INTO_MAIN, INTO_LOOP = "P.home-west1>P.exit-east1", "P.home-west1>P.exit-east2"
EQUIPMENT = "[equipment]\nclaim_s = 1\nlock_s = 2\nthrow_s = 5\nclear_s = 3\ncancel_s = 4\nemergency_release_s = 90"


@pytest.fixture
def panel(tmp_path):
    def make(toml=None, rows=""):
        toml = toml or corridor({"P": LOOP, "Q": LOOP}, block_m=2000, head=EQUIPMENT)
        return Panel.on(tmp_path, toml, rows)

    return make


def test_each_step_takes_its_time_and_locking_depends_on_the_points(panel):
    panel = panel()
    assert panel.set(INTO_LOOP) is None
    seen = []
    for seconds in (0.999, 0.001, 6.999, 0.001, 2.999, 0.001):
        panel.wait(seconds)
        seen.append((panel.phase("P.home-west1"), panel.aspect("P.home-west1") is not SignalState.STOP))
    assert seen == [(RoutePhase.CLAIM, False)] + [(RoutePhase.LOCK, False)] * 2 + [(RoutePhase.CLEAR, False)] * 2 + [
        (RoutePhase.AWAIT, True)
    ]


def test_a_decision_waits_for_its_start_time(panel):
    panel = panel()
    panel.set(INTO_MAIN, start_ms=panel.now_ms + 60_000)
    panel.wait(59)
    assert not panel.is_locked("P.1")
    panel.wait(1)
    assert panel.is_locked("P.1")


@pytest.mark.parametrize(
    ("after_s", "steps"),
    [
        (0.5, []),
        (2, [RoutePhase.EMERGENCY_RELEASE, RoutePhase.EMERGENCY_UNCLAIM]),
        (9, [RoutePhase.EMERGENCY_STOP, RoutePhase.EMERGENCY_RELEASE, RoutePhase.EMERGENCY_UNCLAIM]),
        (20, [RoutePhase.EMERGENCY_STOP, RoutePhase.EMERGENCY_RELEASE, RoutePhase.EMERGENCY_UNCLAIM]),
    ],
)
def test_cancelling_undoes_as_much_as_has_been_done(panel, after_s, steps):
    panel = panel()
    panel.set(INTO_LOOP)
    panel.wait(after_s)
    assert panel.cancel(INTO_LOOP) is None
    seen = []
    while step := panel.phase("P.home-west1"):
        assert panel.is_locked("P.2")
        assert panel.aspect("P.home-west1") is SignalState.STOP
        seen.append(step)
        panel.wait(4)
    assert seen == steps
    assert not panel.is_locked("P.2")


def test_a_route_with_a_train_approaching_is_released_only_after_the_delay(panel):
    panel = panel(corridor({"P": LOOP}, both_ways=False, head=EQUIPMENT), "A,W,,,06:00,,short")
    panel.set(INTO_MAIN)
    panel.wait(30)
    panel.cancel(INTO_MAIN)
    panel.wait(4 + 90 + 3.9)
    assert panel.is_locked("P.1")
    panel.wait(0.1)
    assert not panel.is_locked("P.1")
    panel.wait(600)
    assert panel.railway.detection.occupants[panel.index("sections", "P.west1")] == []


def test_a_route_is_released_section_by_section_and_cannot_be_cancelled_under_a_train(panel):
    panel = panel(corridor({"P": LOOP}, both_ways=False), "A,W,,,06:00,,short")
    panel.set(INTO_LOOP)
    panel.wait(600)
    assert (panel.is_locked("P.west1"), panel.is_locked("P.2")) == (False, True)
    assert panel.cancel(INTO_LOOP) == f"route {INTO_LOOP} has a train in it"


def test_points_in_a_locked_route_or_under_a_train_refuse_to_move(panel):
    panel = panel(corridor({"P": {"length_m": 200, "loops_m": [200]}}, both_ways=False), "A,W,,,06:00,,long")
    points = panel.index("points", "P.west1-2")
    panel.set(INTO_MAIN)
    panel.wait(5)
    assert panel.interlocking.throw_points(points, Position.REVERSE) == f"points P.west1-2 locked by route {INTO_MAIN}"
    panel.wait(900)
    panel.railway.staff.arrived(0)
    assert panel.interlocking.throw_points(points, Position.REVERSE) == "points P.west1-2 are under a train"


def test_independent_routes_are_set_together_and_a_conflicting_one_waits_its_turn(panel):
    panel = panel()
    for route in (INTO_MAIN, "P.home-east1>P.exit-west2", "P.exit-west2>W-P.west2"):
        panel.set(route)
    panel.wait(20)
    assert [panel.phase(s) for s in ("P.home-west1", "P.home-east1", "P.exit-west2")] == [RoutePhase.AWAIT] * 2 + [
        RoutePhase.IDLE
    ]
    panel.cancel(INTO_MAIN)
    panel.wait(30)
    assert panel.phase("P.exit-west2") is RoutePhase.AWAIT


def test_a_line_turns_only_when_it_is_empty(panel):
    panel = panel()
    eastbound, westbound = "P.exit-east1>P-Q.east2", "Q.exit-west1>P-Q.west2"
    panel.set(eastbound)
    panel.set(westbound)
    panel.wait(20)
    assert panel.phase("Q.exit-west1") is RoutePhase.IDLE
    assert (panel.aspect("P-Q.east2"), panel.aspect("P-Q.west2")) == (SignalState.CLEAR, SignalState.STOP)
    panel.cancel(eastbound)
    panel.wait(30)
    assert (panel.aspect("P-Q.east2"), panel.aspect("P-Q.west2")) == (SignalState.STOP, SignalState.CLEAR)
    assert panel.index("routes", westbound) in conflicts(panel.layout, panel.table)[panel.index("routes", eastbound)]


TWO_PATHS = (
    'boundaries = ["W", "E", "N", "S"]'
    + table("track", id="in", start="W", end="a", length_m=500)
    + table("points", id="p1", toe="a", normal="b", reverse="c")
    + table("crossing", id="x", first=["b", "d"], second=["n", "S"])
    + table("track", id="round", start="c", end="e", length_m=100)
    + table("points", id="p2", toe="f", normal="d", reverse="e")
    + table("track", id="out", start="f", end="E", length_m=500)
    + table("track", id="across", start="N", end="n", length_m=500)
    + table("signal", id="A", at="a", protects="p1")
    + table("signal", id="B", at="n", protects="x.second")
)


@pytest.mark.parametrize(("any_path", "goes_round"), [(True, True), (False, False)])
def test_another_path_to_the_same_track_is_tried_if_allowed(panel, any_path, goes_round):
    panel = panel(TWO_PATHS)
    panel.set("B>S")
    panel.set("A>E", any_path=any_path)
    panel.wait(20)
    assert (panel.is_locked("round"), panel.is_locked("out")) == (goes_round, goes_round)


def test_a_distant_signal_repeats_the_signal_ahead(panel):
    panel = panel(TWO_PATHS + table("signal", id="D", at="W", protects="in", kind="distant"))
    station = panel.railway.outstations.by_peer["comms-a"]
    distant = [element.id for element in station.table.elements].index("D")
    assert station.states[distant] == SignalState.CAUTION
    panel.set("A>E")
    panel.wait(20)
    assert station.states[distant] == SignalState.CLEAR


def test_two_three_and_four_aspects():
    stop, caution, preliminary, clear, *_ = SignalState
    ahead = (stop, caution, preliminary, clear)
    assert [aspect_before(2, aspect) for aspect in ahead] == [clear] * 4
    assert [aspect_before(3, aspect) for aspect in ahead] == [caution, clear, clear, clear]
    assert [aspect_before(4, aspect) for aspect in ahead] == [caution, preliminary, clear, clear]


@pytest.fixture(scope="module")
def busy_line(tmp_path_factory):
    toml = corridor({"P": LOOP, "Q": {"length_m": 200, "loops_m": [200]}}, length_m=1500, block_m=500)
    rows = "\n".join(f"{end}{n},{end},,,06:0{n},,{('short', 'long')[n % 2]}" for end in "WE" for n in range(3))
    return load(write_scenario(tmp_path_factory.mktemp("busy"), toml, rows)).scenario


@given(st.randoms(use_true_random=True))
def test_no_sequence_of_commands_makes_the_railway_unsafe(busy_line, random):
    panel = Panel(busy_line)
    layout, interlocking = panel.layout, panel.interlocking
    routes = [index for index, route in enumerate(layout.routes) if not route.automatic]
    for _ in range(400):
        luck = random.random()
        if luck < 0.6:
            interlocking.set_route(random.choice(routes), any_path=luck < 0.3)
        elif luck < 0.8:
            interlocking.cancel_route(random.choice(routes))
        elif luck < 0.9:
            interlocking.throw_points(random.randrange(len(layout.points)), random.choice(list(Position)))
        else:
            interlocking.hold_signal(random.randrange(len(layout.signals)), luck < 0.91)
        panel.wait(random.choice([0, 0.3, 2, 20]))
    events = [record for record in panel.node.outbox.records if isinstance(record, truth.Event)]
    assert panel.now_ms > at("06:10")
    assert violations(busy_line, events) == []
