"""Our interlocking works the railway by messages alone, for all its areas or for some."""

from dataclasses import replace

import pytest

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.field.interlocking.automatic_block import AutomaticBlock
from blockpost.nodes.field.standalone import InterlockingNode
from blockpost.runtime.recovery import node_runner
from blockpost.topology.formats.loading import load
from blockpost.topology.model.scopes import scope_of, why_not_separable

from support.external import FieldWithInterlocking
from support.panel import Panel
from support.runs import simulate
from support.scenarios import at, corridor, table, write_scenario

LOOP = {"length_m": 700, "loops_m": [700]}
TWO_AREAS = {"P": LOOP | {"area": "west"}, "Q": LOOP | {"area": "east"}}
BOTH_WAYS = "\n".join(
    f"{end}{n},{end},,,06:{4 * n:02},,{('short', 'long')[n % 2]}\n{end}{n},{other}"
    for end, other in ("WE", "EW")
    for n in range(3)
)


@pytest.fixture
def external(tmp_path, monkeypatch):
    def run(scenario, areas=("a",), until=None, **options):
        def field(config):
            return FieldWithInterlocking(replace(config, external_areas=areas), **options)

        monkeypatch.setattr(node_runner, "FieldNode", field)
        return simulate(scenario, tmp_path / "run", until=until)

    return run


def test_junction_town_runs_its_day(external):
    external("junction-town").assert_clean()


def test_traffic_stops_safely_while_the_interlocking_is_away_and_then_resumes(external):
    result = external("junction-town", outages=[(at("06:07:30"), at("06:20")), (at("06:31:40"), at("06:31:45"))])
    sql = "SELECT count(*) FROM events WHERE kind = ? AND at_ms BETWEEN ? AND ?"
    assert result.assert_sound().query("truth", sql, "enter", at("06:12"), at("06:20")) == [(0,)]


@pytest.mark.parametrize("area", ["west", "east"])
@pytest.mark.parametrize(
    "line", [{"block_m": 3000}, {"block_m": 1500}, {"block_m": 1500, "head": "[settings]\noverlap_m = 180"}]
)
def test_two_interlockings_share_a_single_line(external, tmp_path, area, line):
    external(write_scenario(tmp_path, corridor(TWO_AREAS, **line), BOTH_WAYS), (area,)).assert_clean()


def test_an_interlocking_without_the_staff_channel_takes_trains_through(external, tmp_path):
    scenario = write_scenario(tmp_path, corridor({"P": LOOP}, block_m=1500), BOTH_WAYS)
    external(scenario, has_staff_channel=False).assert_clean()


def test_opposing_routes_from_two_interlockings_are_never_set_together(tmp_path):
    scenario = load(write_scenario(tmp_path, corridor(TWO_AREAS, block_m=1500))).scenario
    panel = Panel(scenario, lambda config: FieldWithInterlocking(replace(config, external_areas=("east",)))).wait(1)
    panel.set(westbound := "Q.exit-west1>P-Q.west3")
    panel.wait(0).set("P.exit-east1>P-Q.east2")
    assert (panel.wait(30).is_clear("Q.exit-west1"), panel.is_clear("P.exit-east1")) == (True, False)
    panel.cancel(westbound)
    panel.node.wake(panel.now_ms)
    assert (panel.wait(30).is_clear("Q.exit-west1"), panel.is_clear("P.exit-east1")) == (False, True)


def test_a_refused_request_is_made_again(external, tmp_path, monkeypatch):
    obey, refused = InterlockingNode._obey, []

    def refuse_every_other(node, request):
        refused.append(request)
        return node._sender.send(messages.Refused(request.id, "busy")) if len(refused) % 2 else obey(node, request)

    monkeypatch.setattr(InterlockingNode, "_obey", refuse_every_other)
    external(write_scenario(tmp_path, corridor({"P": LOOP}), BOTH_WAYS)).assert_clean()


def test_the_railway_obeys_an_interlocking_that_is_wrong(external, tmp_path, monkeypatch):
    why = AutomaticBlock._why_at_stop
    monkeypatch.setattr(AutomaticBlock, "_why_at_stop", lambda blocks, block: None if block < 3 else why(blocks, block))
    rows = "A,W,,,06:00,,long\nB,W,,,06:02,,short"
    result = external(write_scenario(tmp_path, corridor({}, block_m=1500, both_ways=False), rows))
    assert result.summary["safety_violations"] > 0


def test_areas_cannot_be_parted_where_a_route_locks_points_across_the_border(tmp_path):
    toml = 'boundaries = ["W", "E", "N"]' + "".join(
        (
            table("track", id="in", start="W", end="a", length_m=500, area="west"),
            table("track", id="on", start="a", end="b", length_m=500, area="west"),
            table("track", id="over", start="b", end="c", length_m=500, area="east"),
            table("points", id="P", toe="c", normal="E", reverse="N", area="east"),
            table("signal", id="A", at="a", protects="on"),
        )
    )
    railway = load(write_scenario(tmp_path, toml)).scenario.infrastructure
    assert "locks points 'P', across the border" in next(why_not_separable(railway, scope_of(railway, ["east"])))
    assert not any(why_not_separable(railway, scope_of(railway, ["east", "west"])))
