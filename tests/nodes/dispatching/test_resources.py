"""Overlaps, flank locks and paired points are resources of the plan, so plans hold on a protected railway."""

from dataclasses import replace
from itertools import combinations
from random import Random

import pytest

from blockpost.nodes.dispatching.resources import Resources
from blockpost.nodes.field.node import FieldNode
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load
from blockpost.topology.model.conflicts import conflicts
from blockpost.topology.model.layout import indices
from blockpost.topology.model.locking import derive_control_table

from support.marks import TS2_SAMPLE, public_file, some_in_soak
from support.protected_lines import protected_line
from support.runs import simulate
from support.scenarios import at, corridor, event, typed

POLICIES = ["optimise", "fcfs", "timetable"]
PROTECTED = "[settings]\noverlap_m = 180\nflank_protection = true\n"
CROSSING = "A,W,,,06:00,,short\nA,P,1,06:04,06:08\nA,E,,06:13\nB,E,,,06:00,,short\nB,P,2,06:04,06:08\nB,W,,06:13"


def protected(folder, scenario):
    (path := folder / "protected.toml").write_text(f'format = 1\nbased_on = "{scenario}"\n{PROTECTED}')
    return path


def with_some_crossovers_paired(scenario, random):
    infrastructure, points = scenario.infrastructure, scenario.layout.points
    named = indices(points)
    for name, index in named.items():
        if name[-2:] in ("1a", "1b") and random.random() < 0.5:
            partner = named[f"{name[:-2]}2{name[-1]}"]
            points[index] = replace(points[index], partner=partner)
            points[partner] = replace(points[partner], partner=index)
    rules = replace(infrastructure.rules, has_flank_protection=random.random() < 0.7)
    stocks = [unit.stock for unit in scenario.units]
    control_table = derive_control_table(scenario.layout, infrastructure.equipment, rules, stocks)
    return replace(infrastructure, rules=rules, control_table=control_table)


def compatible_routes(infrastructure):
    """Pairs that two trains can hold at once in a plan, but for those head-on on a line, which no plan can finish."""
    layout, resources = infrastructure.layout, Resources(infrastructure)
    held = [
        {*route.sections, *resources.of_overlap(index)}.union(*resources.of_route(index).values())
        for index, route in enumerate(layout.routes)
    ]
    lines = [{layout.line_of[edge] for edge in route.edges if edge in layout.line_of} for route in layout.routes]
    return [
        (first, second)
        for first, second in combinations(range(len(held)), 2)
        if held[first].isdisjoint(held[second]) and all((n, not way) not in lines[second] for n, way in lines[first])
    ]


def check_compatible_routes(scenario, infrastructure, random, most_set):
    """Against the control table, and some against the interlocking, with its points as earlier routes left them."""
    layout, routes = infrastructure.layout, infrastructure.layout.routes
    barred, pairs = conflicts(layout, infrastructure.control_table), compatible_routes(infrastructure)
    assert pairs or len(layout.stations) == 1
    assert [(routes[first].id, routes[second].id) for first, second in pairs if second in barred[first]] == []

    empty = replace(scenario, infrastructure=infrastructure, timetable=replace(scenario.timetable, units=()))
    field = FieldNode(RunConfig(empty).for_field())
    interlocking, signals, timers = field.railway.interlocking, field.railway.signals, field.railway.timers

    def wait():
        until_ms = timers.now_ms + 300_000
        while (due_ms := timers.due_ms()) <= until_ms:
            timers.run(due_ms)

    def is_commanded(route):
        return not route.automatic and not layout.signals[route.signal].is_entry

    commanded = [pair for pair in pairs if all(is_commanded(routes[route]) for route in pair)]
    for pair in random.sample(commanded, min(len(commanded), most_set)):
        for order in (pair, pair[::-1]):
            for route in order:
                assert interlocking.set_route(route) is None
                wait()
            assert [signals.route[routes[route].signal] for route in order] == [*order], [routes[r].id for r in order]
            for route in order:
                assert interlocking.cancel_route(route) is None
            wait()


@pytest.mark.parametrize("seed", some_in_soak(range(8), range(8, 300)))
def test_the_interlocking_sets_any_two_routes_that_share_no_resource(tmp_path, seed):
    scenario = load(protected_line(tmp_path, seed, 1 + seed % 2, overlap_m=[50, 180, 400][seed % 3])).scenario
    random = Random(seed)
    check_compatible_routes(scenario, with_some_crossovers_paired(scenario, random), random, most_set=100)


@pytest.mark.parametrize("name", some_in_soak([None], ["ts2/gretz-armainvilliers.json", "ts2/liverpool-st.json"]))
def test_it_does_so_on_an_imported_layout_too(tmp_path, name):
    scenario = load(protected(tmp_path, public_file(name) if name else TS2_SAMPLE)).scenario
    check_compatible_routes(scenario, scenario.infrastructure, Random(0), most_set=5000)


def test_the_two_lines_of_a_station_stay_independent(tmp_path):
    (path := tmp_path / "double.toml").write_text(
        "format = 1\n" + corridor({"P": {"mains": 2, "loops_m": [400, 400]}}, head=PROTECTED, tracks=2)
    )
    infrastructure = load(path).scenario.infrastructure
    routes = infrastructure.layout.routes
    pairs = {(routes[first].id, routes[second].id) for first, second in compatible_routes(infrastructure)}
    assert ("P.home-west1>P.exit-east1", "P.home-east2>P.exit-west2") in pairs


def entries_ms(result):
    return sorted(result.visit(unit, section).enter_ms for unit, section in (("A", "P.1"), ("B", "P.2")))


@pytest.mark.parametrize("policy", POLICIES)
def test_a_loop_without_room_for_overlaps_takes_one_train_at_a_time(railway, policy):
    first_ms, second_ms = entries_ms(
        result := railway(corridor({"P": {"loops_m": [400]}}, head=PROTECTED), CROSSING, policy=policy).assert_clean()
    )
    assert 60_000 < second_ms - first_ms < 240_000
    assert result.summary["delay_s"]["max"] == 0


def test_without_overlaps_the_same_trains_enter_together(railway):
    first_ms, second_ms = entries_ms(railway(corridor({"P": {"loops_m": [400]}}), CROSSING).assert_clean())
    assert second_ms - first_ms < 30_000


def test_a_conflict_over_an_overlap_is_named_as_one(railway):
    toml = corridor({"P": {"loops_m": [400]}}, head=PROTECTED) + typed("06:00:30 SAVE")
    result = railway(toml, CROSSING)
    (section,) = {section for (section,) in result.query("journal", "SELECT section FROM conflicts")}
    assert section in indices(load(result.folder / "as-run").scenario.layout.sections)
    assert f"section {section} (in the overlap of signal P.exit-" in (result.folder / "logs/main.jsonl").read_text()
    assert "(in the overlap of signal P.exit-east1)" in (result.folder / "situations/06-00-30.json").read_text()


def test_a_train_is_sent_round_a_failed_section_that_only_its_overlap_needs(railway):
    station = {"P": {"loops_m": [400], "traps": True}}
    toml = corridor(station, head=PROTECTED + 'start = "05:50"')
    toml += event("section-stuck", section="P.east1", at="05:55", until="06:30")
    result = railway(toml, "A,W,,,06:00,,short\nA,P,1,06:05,,stop").assert_sound()
    assert "P.2" in result.sections("A")  # whose overlap runs into the trap
    assert result.called_ms("A", "P") < at("06:10")


@pytest.mark.parametrize("seed", some_in_soak(range(3), range(3, 300)))
def test_every_train_gets_through_a_protected_line_with_short_loops(tmp_path, seed):
    scenario, mode = protected_line(tmp_path, seed, 1 + (seed % 4 == 3)), "monitor" if seed % 7 == 2 else "auto"
    simulate(scenario, tmp_path / "run", seed, mode=mode, policy=POLICIES[seed % 3]).assert_clean()


@pytest.mark.soak
@pytest.mark.parametrize("name", ["cmk", "ts2/gretz-armainvilliers.json", "ts2/liverpool-st.json"])
def test_a_large_railway_completes_with_overlaps_and_flank_protection(tmp_path, name):
    simulate(protected(tmp_path, public_file(name) if "/" in name else name), tmp_path / "run").assert_sound()
