"""Capacity matrices: the published example, and what the definitions mean on other layouts."""

import pytest

from blockpost.topology.capacity import InputError, Path, Study
from blockpost.topology.formats.loading import load

from support.marks import TS2_SAMPLE, public_file, some_in_soak
from support.runs import simulate
from support.scenarios import corridor, table, write_scenario

NAMES = """1>E 2>A E>D E>C A>D A>C A>B D>4 C>3 C>4 B>4 B>3
3>X1 4>X2 X1>Y1 X1>Y2 X2>Y1 X2>Y2 X2>Y3 Y3>2 Y3>1 Y2>1 Y2>2 Y1>2"""
SHARED_TRACKS = [[1, 1, 0, 1], [1, 2, 1, 2], [0, 1, 1, 1], [1, 2, 1, 2]]


def span(first, last):
    return list(range(first, last + 1))


# matrix -> row -> value -> columns, all counted from 1
PUBLISHED = {
    0: {1: {0: [1], 1: [3, 4]}, 3: {1: [8], 0: [3, 20, 21]}, 24: {0: [5, 6, 7, 24]}},
    1: {
        1: {0: span(8, 10) + span(20, 23)},
        2: {0: span(8, 12) + span(20, 24)},
        3: {0: span(17, 19)},
        13: {0: span(9, 12) + span(22, 24)},
        14: {0: span(8, 12) + span(20, 24)},
    },
    2: {1: {0: [15, 16], 1: span(17, 19)}, 2: {1: [15, 16], 2: span(17, 19)}, 3: {0: span(20, 24)}},
    3: {row: {} for row in span(1, 24)}
    | {
        1: {1: [20, 21], 2: span(22, 24)},
        2: {2: [20, 21], 4: span(22, 24)},
        13: {2: span(8, 10), 1: [11, 12]},
        14: {4: span(8, 10), 2: [11, 12]},
    },
}


def names(study):
    return [interval.name for interval in study.intervals]


def links(study, name, kind):
    return [names(study)[index] for index in getattr(study.intervals[names(study).index(name)], kind)]


def grid(boundary):
    return [[boundary[entry][leaving] for leaving in "1234"] for entry in "1234"]


def ring(folder, blocks, kind="controlled"):
    text = "".join(
        table("track", id=f"t{n}", start=f"j{n}", end=f"j{(n + 1) % blocks}", length_m=500)
        + table("signal", id=f"s{n}", at=f"j{n}", protects=f"t{n}", kind=kind)
        for n in range(blocks)
    )
    return write_scenario(folder, text)


def test_the_junction_has_the_published_intervals_in_the_published_order():
    assert names(Study("junction-1")) == NAMES.split()


@pytest.mark.parametrize("k", PUBLISHED)
def test_the_junction_has_the_published_rows(k):
    matrix = list(Study("junction-1").matrices())[k]
    for row, values in PUBLISHED[k].items():
        wanted = {column: value for value, columns in values.items() for column in columns}
        assert matrix[row - 1] == [wanted.get(column, -1) for column in span(1, 24)], row


def test_the_junction_has_no_path_beyond_a3():
    study = Study("junction-1", up_to=9)
    assert (len(list(study.matrices())), study.has_ring, study.paths(k=4)) == (4, False, [])


@pytest.mark.parametrize(("variant", "intervals"), [(1, 24), (2, 28), (3, 32)])
def test_each_signal_on_the_lines_puts_the_boundary_matrix_one_later(variant, intervals):
    study = Study(f"junction-{variant}")
    assert len(study.intervals) == intervals
    assert [k for k, boundary in enumerate(study.boundary()) if grid(boundary) == SHARED_TRACKS] == [variant]


def test_the_third_variant_has_paths_in_exactly_a1_to_a7():
    assert [max(map(max, matrix)) > -1 for matrix in Study("junction-3", up_to=20).matrices()] == [True] * 8


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_trains_run_through_the_junction(variant, tmp_path):
    simulate(f"junction-{variant}", tmp_path).assert_clean()


def test_a_train_beyond_an_outbound_signal_reverses_to_the_home_signal():
    assert links(Study("junction-2"), "G1>3", "reversals") == ["X1>Y1", "X1>Y2"]
    assert links(Study("junction-3"), "G1>3", "reversals") == ["G2>X1"]


def test_paths_say_where_they_reverse():
    assert Study("junction-1").paths("1", "1", k=1) == [
        Path(intervals=("1>E", "E>D", "Y3>1"), reverses_on=1),
        Path(intervals=("1>E", "E>C", "Y2>1"), reverses_on=1),
    ]
    assert Study("junction-1").paths("1>E", "C>3") == [Path(intervals=("1>E", "E>C", "C>3"), reverses_on=None)]


def test_closing_track_2_cuts_line_1_off_from_line_3():
    study = Study("junction-1", closed=["T2"])
    closure = study.closure()
    assert grid(study.boundary()[1]) == [[0, 0, -1, 0], [0, 1, 0, 1], [-1, 0, 0, 0], [0, 1, 0, 1]]
    assert (closure.sections, closure.lost) == (("T2",), ("E>C", "A>C", "X1>Y2", "X2>Y2"))
    assert (closure.before["1"]["3"], closure.after["1"]["3"]) == (1, 0)
    assert closure.before == Study("junction-1").totals()
    assert Study("junction-1").closure() is None


def test_a_boundary_whose_line_is_closed_keeps_its_row():
    assert Study("junction-1", closed=["L3"]).boundary()[1]["3"] == dict.fromkeys("1234", -1)


def test_the_station_of_the_third_variant_is_the_first_variant_over_again():
    part = Study("junction-3", part=["Junction"])
    assert (part.entries, part.exits) == (("Z2", "W2", "G2", "F2"), ("F1", "G1", "W1", "Z1"))
    line = dict(zip(("Z1", "W1", "G1", "F1", "Z2", "W2", "G2", "F2"), "12341234", strict=True))
    renamed = [
        tuple(">".join(line.get(end, end) for end in name.split(">")) for name in path.intervals)
        for path in part.paths()
    ]
    assert sorted(renamed) == sorted(path.intervals for path in Study("junction-1").paths())


def test_a_terminus_as_a_part_has_its_way_in_and_out():
    part = Study("single-line", part=["DUN"])
    tracks = sum(interval.start == "DUN.home-west1" for interval in part.intervals)
    assert tracks > 1
    assert part.boundary()[1] == {part.entries[0]: {part.exits[0]: tracks - 1}}


def test_a_run_of_blocks_is_one_macro_interval_and_closes_as_one(tmp_path):
    scenario = write_scenario(tmp_path, corridor({"S": {"loops_m": [500]}}, block_m=1500))
    plain, macro = Study(scenario), Study(scenario, macro=True)
    assert (plain.macro, len(plain.intervals) - len(macro.intervals)) == (False, 8)
    run = macro.intervals[names(macro).index("W-S.east2>S.home-west1")]
    assert (run.blocks, run.sections) == (3, ("W-S.2", "W-S.3", "W-S.4"))
    assert links(macro, run.name, "reversals") == ["W-S.west3>W"]
    assert plain.totals()["W"]["E"] == macro.totals()["W"]["E"] == 2
    assert run.name in Study(scenario, macro=True, closed=["W-S.3"]).closure().lost


def test_two_ways_between_the_same_signals_are_one_interval_until_both_are_closed(tmp_path):
    text = 'boundaries = ["W", "E"]\n' + "".join(
        table("track", id=name, start=start, end=end, length_m=300)
        for name, start, end in (("w", "W", "a"), ("up", "b", "d"), ("down", "c", "e"), ("e", "f", "E"))
    )
    text += table("points", id="p", toe="a", normal="b", reverse="c") + table("signal", id="W", at="a", protects="p")
    scenario = write_scenario(tmp_path, text + table("points", id="q", toe="f", normal="d", reverse="e"))
    # The signal is named like the boundary, and yet is not taken for it.
    assert names(Study(scenario)) == ["W>W", "W>E", "E>W"]
    assert Study(scenario, closed=["up"]).totals()["W"] == {"W": 0, "E": 1}
    assert Study(scenario, closed=["up", "down"]).closure().lost == ("W>E", "E>W")


def test_a_double_line_is_entered_only_where_it_is_signalled_inwards(tmp_path):
    study = Study(write_scenario(tmp_path, corridor({"S": {"mains": 2}}, tracks=2, block_m=2000)))
    assert (study.entries, study.exits) == (("W.1", "E.2"), ("W.2", "E.1"))


def test_nothing_reverses_on_a_one_way_track(tmp_path):
    def line(direction):
        text = 'boundaries = ["W", "E"]\n' + table("track", id="w", start="W", end="a", length_m=300)
        text += table("track", id="e", start="a", end="E", length_m=300, direction=direction)
        text += table("signal", id="S", at="a", protects="e") + table("signal", id="T", at="a", protects="w")
        return Study(write_scenario(tmp_path, text))

    assert links(line("either"), "S>E", "reversals") == ["T>W"]
    assert (links(line("only"), "S>E", "reversals"), line("only").entries) == ([], ("W",))


def test_a_reversing_loop_ends_by_itself(tmp_path):
    text = 'boundaries = ["W"]\n' + table("points", id="p", toe="a", normal="b", reverse="d")
    for name, start, end in (("line", "W", "a"), ("out", "b", "c"), ("home", "c", "d")):
        text += table("track", id=name, start=start, end=end, length_m=300)
    for name, at, protects in (("In", "a", "p"), ("R", "c", "home"), ("L", "c", "out")):
        text += table("signal", id=name, at=at, protects=protects)
    study = Study(write_scenario(tmp_path, text))
    assert not study.has_ring
    assert Path(intervals=("W>In", "In>R", "R>W"), reverses_on=None) in study.paths("W", "W")


def test_the_matrices_of_a_ring_end_once_it_has_been_rounded(tmp_path):
    study = Study(ring(tmp_path, 5))
    assert (study.has_ring, study.last_k) == (True, 4)
    assert list(study.matrices())[4][0] == [0, -1, -1, -1, -1]
    assert list(Study(ring(tmp_path, 5), up_to=12).matrices())[12][0] == [-1, -1, -1, 0, -1]
    assert not Study(ring(tmp_path, 5), closed=["t2"]).has_ring


def test_a_ring_of_blocks_is_one_macro_interval(tmp_path):
    assert names(Study(ring(tmp_path, 5, "automatic"), macro=True)) == ["s0>s0"]


def test_counts_are_exact_far_beyond_what_could_be_listed(tmp_path):
    study = Study(write_scenario(tmp_path, corridor({f"S{n}": {"loops_m": [500, 500]} for n in range(41)})))
    assert study.totals()["W"]["E"] == 3**41
    with pytest.raises(InputError, match=f"{3**41:,} paths are over the limit of 10,000"):
        study.paths("W", "E")


def test_a_large_layout_has_macro_intervals_unless_told_otherwise():
    layout = load("cmk").scenario.layout
    macro, plain = Study(layout), Study(layout, macro=False)
    assert macro.macro
    assert sum(interval.blocks or 1 for interval in macro.intervals) == len(plain.intervals) > len(macro.intervals)


@pytest.mark.parametrize(
    ("blocks", "options", "message"),
    [
        pytest.param(1002, {}, "the matrices go on beyond the limit of A1000", marks=pytest.mark.soak),
        pytest.param(5001, {"up_to": 1}, "5,001 intervals are over the limit of 5,000", marks=pytest.mark.soak),
        (750, {"up_to": 999, "macro": False}, "562,500,000 cells, over the limit of 500,000,000"),
        (3, {"up_to": 1001}, "from 0 to the limit of 1,000"),
    ],
)
def test_too_much_is_refused_before_it_is_counted(blocks, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Study(ring(tmp_path, blocks), **options).matrices()


@pytest.mark.parametrize("name", some_in_soak(["sample"], ["demo", "drain", "liverpool-st"]))
def test_on_a_ts2_layout_an_interval_follows_those_that_end_at_its_signal(name):
    study = Study(TS2_SAMPLE if name == "sample" else public_file(f"ts2/{name}.json"))
    first, *_, last = study.matrices()
    for before, row in zip(study.intervals, first, strict=True):
        assert [value == 1 for value in row] == [
            after.start == before.end and not after.is_entry for after in study.intervals
        ]
    assert max(map(max, last)) > -1
