"""Schematics and the lines of the train graph, for ordinary layouts and for awkward ones."""

from collections import defaultdict
from itertools import combinations, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.analysis.drawing.model import Piece
from blockpost.analysis.drawing.schematic import draw
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft
from blockpost.topology.model.graph_lines import graph_lines

from support.marks import TS2_SAMPLE, public_file
from support.scenarios import corridor, table, write_scenario

LOOP = {"length_m": 700, "loops_m": [700]}


def crossings(pieces):
    """The pairs of elements that cross, or lie on top of each other."""

    def side(one, other, spot):
        return round((other[0] - one[0]) * (spot[1] - one[1]) - (other[1] - one[1]) * (spot[0] - one[0]), 3)

    found = set()
    segments = [(piece, *sorted(pair)) for piece in pieces for pair in pairwise(piece.spots)]
    for (one, a, b), (other, c, d) in combinations(segments, 2):
        if one.element != other.element and a[0] < d[0] - 1e-6 and c[0] < b[0] - 1e-6:
            is_joined = set(one.joints) & set(other.joints) - {None}
            is_on_top = side(a, b, c) == side(a, b, d) == 0
            meets = side(a, b, c) * side(a, b, d) <= 0 and side(c, d, a) * side(c, d, b) <= 0
            if is_on_top or (meets and not is_joined):
                found.add(tuple(sorted((one.element, other.element))))
    return found


def assert_joined(drawing):
    """Pieces meet at their joints, unless a break is shown there."""
    spots = defaultdict(set)
    for piece in drawing.pieces:
        for joint, spot in zip(piece.joints, (piece.spots[0], piece.spots[-1]), strict=True):
            spots[joint].add(spot)
    apart = {joint for joint, own in spots.items() if joint and len(own) > 1}
    assert apart == {end.joint for end in drawing.ends if end.kind == "break"}
    return apart


def drawn(folder, toml):
    return draw(load(write_scenario(folder, toml)).scenario)


def test_the_check_for_crossings_finds_them():
    def piece(name, *spots):
        return Piece(name, "track", 0, list(spots), (name, name + "'"))

    pieces = [piece("a", (0, 0), (9, 0)), piece("b", (2, -3), (5, 3)), piece("c", (8, 0), (12, 0))]
    assert crossings(pieces) == {("a", "b"), ("a", "c")}


@pytest.mark.parametrize("name", ["cmk", "junction-town", "single-line", "warsaw-junction"])
def test_bundled_layouts_cross_only_where_a_branch_has_to(name):
    scenario = load(name).scenario
    drawing = draw(scenario)
    assert assert_joined(drawing) == set()
    assert crossings(drawing.pieces) == set(scenario.layout.diamonds)
    assert [label.text for label in drawing.labels if label.kind == "station"] == [*scenario.layout.stations.values()]


@given(st.integers(1, 2), st.lists(st.integers(0, 5), min_size=1, max_size=4), st.booleans())
def test_a_line_of_stations_has_no_crossing_and_its_mains_side_by_side(tmp_path_factory, mains, loops, is_branch):
    stations = {f"S{n}": {"mains": mains, "loops_m": [500] * count} for n, count in enumerate(loops)}
    stations[f"S{len(loops) - 1}"] |= {"terminus": "east"} if is_branch else {}
    toml = corridor(stations, east=None if is_branch else "E", tracks=mains, block_m=2000)
    pieces = drawn(tmp_path_factory.mktemp("line"), toml).pieces
    assert crossings(pieces) == set()
    tracks = {piece.element: piece.spots for piece in pieces}
    assert tracks["S0.1"][0][0] < tracks["S0.1"][1][0]
    assert mains == 1 or tracks["S0.2"] == [(x, y + 40) for x, y in tracks["S0.1"]]


def track(name, start, end):
    return table("track", id=name, start=start, end=end, length_m=500)


def points(name, toe, normal, reverse):
    return table("points", id=name, toe=toe, normal=normal, reverse=reverse)


def test_a_ring_and_a_reversing_loop_are_cut_in_one_place(tmp_path):
    ring = track("a", "1", "2") + track("b", "2", "3") + track("c", "3", "1")
    loop = 'boundaries = ["W"]' + track("a", "W", "1") + points("p", "1", "2", "3") + track("b", "2", "3")
    for toml in (ring, loop):
        drawing = drawn(tmp_path, toml)
        assert (len(assert_joined(drawing)), crossings(drawing.pieces)) == (1, set())


@pytest.mark.parametrize("slips", [0, 1, 2])
def test_a_crossing_is_drawn_as_one(tmp_path, slips):
    toml = 'boundaries = ["A", "B", "C", "D"]' + "".join(track(n, n.upper(), f"{n}1") for n in "abcd")
    drawing = drawn(tmp_path, toml + table("crossing", id="x", first=["a1", "b1"], second=["c1", "d1"], slips=slips))
    assert assert_joined(drawing) == set()
    assert ("x.first", "x.second") in crossings(drawing.pieces)
    assert all(name.startswith("x.") for pair in crossings(drawing.pieces) for name in pair)


@given(st.integers(1, 6), st.integers(0, 8), st.randoms(use_true_random=False))
def test_any_tangle_of_track_is_drawn_whole(tmp_path_factory, tracks, sets_of_points, random):
    ends = [(n, end) for n in range(tracks + sets_of_points) for end in range(2 if n < tracks else 3)]
    random.shuffle(ends)
    joints, buffers = {}, []
    while ends:
        joints[one := ends.pop()] = name = f"j{len(joints)}"
        if ends and ends[-1][0] != one[0] and random.random() < 0.85:
            joints[ends.pop()] = name
        else:
            buffers.append(name)
    toml = f"buffers = {buffers}" + "".join(track(f"t{n}", joints[n, 0], joints[n, 1]) for n in range(tracks))
    toml += "".join(points(f"p{n}", *(joints[n, e] for e in range(3))) for n in range(tracks, tracks + sets_of_points))
    drawing = drawn(tmp_path_factory.mktemp("tangle"), toml)
    assert_joined(drawing)
    assert len(drawing.pieces) == tracks + 3 * sets_of_points


def test_ts2s_coordinates_are_used_and_survive_an_import(tmp_path):
    loaded = load(TS2_SAMPLE)
    drawing = draw(loaded.scenario)
    spots = defaultdict(set)
    for piece in drawing.pieces:
        spots[piece.element].update(piece.spots)
    assert {(320, 160), (464, 160)} <= spots["103"]  # from (200, 100) to (290, 100) in the file
    assert {(544, 160), (552, 160), (560, 160), (560, 168)} <= spots["51"]  # the ends are 5 from (345, 100)
    assert draw(load(write_draft(loaded.draft, tmp_path)).scenario) == drawing


@pytest.mark.soak
def test_liverpool_streets_coordinates_are_used_and_survive_an_import(tmp_path):
    loaded = load(public_file("ts2/liverpool-st.json"))
    drawing = draw(loaded.scenario)
    platform = next(piece for piece in drawing.pieces if piece.element == "101")
    assert {(16, 1000), (328, 1000)} <= set(platform.spots)  # from (10, 625) to (205, 625) in the file
    assert draw(load(write_draft(loaded.draft, tmp_path)).scenario) == drawing


def test_coordinates_for_only_some_of_the_track_are_not_used(tmp_path):
    toml = 'boundaries = ["W", "E"]' + track("a", "W", "1") + "xy = [[0, 5], [900, 5]]\n" + track("b", "1", "E")
    loaded = load(write_scenario(tmp_path, toml))
    assert any("no xy is given for 'b', so the whole panel is laid out" in warning for warning in loaded.warnings)
    assert {y for piece in draw(loaded.scenario).pieces for _, y in piece.spots} == {0}


def test_a_graphs_line_takes_in_the_stations_on_its_way(tmp_path):
    toml = corridor(dict.fromkeys("PQ", LOOP)) + table("graph", id="Down", places=["E", "W"])
    (line,) = graph_lines(load(write_scenario(tmp_path, toml)).scenario)
    assert line.places_m == pytest.approx({"E": 0, "Q": 6450, "P": 13_350, "W": 19_800})
    assert (list(line.places_m), line.sections_m["W-P.1"]) == (["E", "Q", "P", "W"], (13_800, 19_800))


@pytest.mark.parametrize(
    ("places", "cause"),
    [
        (["W", "Pruszkow"], "unknown place 'Pruszkow'"),
        (["W", "P", "W"], "'W' is on it twice"),
        (["W", "far"], "no track leads from 'W' to 'far' without reversing"),
    ],
)
def test_a_line_that_cannot_be_unrolled_is_refused(tmp_path, places, cause):
    toml = corridor({"P": LOOP}).replace('"E"]', '"E", "far", "away"]') + track("t", "far", "away")
    with pytest.raises(InputError, match=rf"scenario.toml, line \d+, graph 'g': {cause}"):
        load(write_scenario(tmp_path, toml + table("graph", id="g", places=places)))


def test_trap_points_take_no_lane_and_their_spurs_cross_nothing(tmp_path):
    def station(**keys):
        return drawn(tmp_path, corridor({"P": {"mains": 2, "loops_m": [500] * 4, **keys}}, tracks=2))

    plain, trapped = station(), station(traps=True)
    assert (assert_joined(trapped), crossings(trapped.pieces)) == (set(), set())
    assert sum(end.kind == "buffer" for end in trapped.ends) == 8
    lanes = [{spot[1] for spot in drawing.berths.values()} for drawing in (plain, trapped)]
    assert {y for y in lanes[1] if y % 40 == 0} == lanes[0]


def test_a_road_crosses_both_lines_clear_of_their_train_numbers(tmp_path):
    tracks = ["W-P.1.1", "W-P.2.1"]
    toml = corridor({"P": {"mains": 2}}, tracks=2) + table("level_crossing", id="X", tracks=tracks)
    drawing = drawn(tmp_path, toml)
    (road,) = drawing.roads
    for piece in (piece for piece in drawing.pieces if piece.element in tracks):
        (left, y), (right, _) = sorted(piece.spots)
        assert left < road.x < right and road.top < y < road.bottom
        assert abs(drawing.berths[piece.section][0] - road.x) > 35
    assert "X" in [label.text for label in drawing.labels]
