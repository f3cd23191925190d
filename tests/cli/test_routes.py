"""`blockpost routes`, against control tables that were worked out from the track plans drawn here."""

import csv
import io
import json
import re
import shlex

import pytest

from blockpost.cli.app import main

from support.commands import blockpost
from support.marks import RAILJSON_SAMPLE, ROOT, TS2_SAMPLE
from support.scenarios import corridor, table, write_scenario

PROTECTED = "[settings]\noverlap_m = 180\nflank_protection = true\n"


def tracks(chain, direction="only"):
    """Joints and tracks in turn. A track is `id:length`, with `A>` before it if signal A protects it."""
    words, text = chain.split(), ""
    for start, word, end in zip(words[::2], words[1::2], words[2::2], strict=False):
        signal, _, track = word.rpartition(">")
        name, length_m = track.split(":")
        text += table("track", id=name, start=start, end=end, length_m=int(length_m), direction=direction)
        text += table("signal", id=signal, at=start, protects=name) if signal else ""
    return text


def points(name, **keys):
    return table("points", id=name, **{leg: f"{name}.{leg[0]}" for leg in ("toe", "normal", "reverse")} | keys)


#  W --m1-- A> --m2-- C> --m3-- J --e1-- --e2-- E
#  B --b1-- F> --b2-- D> --b3--/
JUNCTION = (
    f'boundaries = ["W", "B", "E"]\n{PROTECTED}'
    + tracks("W m1:1000 j1 A>m2:1000 j2 C>m3:60 J.n")
    + tracks("B b1:1000 j3 F>b2:1000 j4 D>b3:60 J.r")
    + tracks("J.t e1:100 j5 e2:1000 E")
    + points("J")
)

#  W1 --u1-- U> --u2-- X ------u3-- E1
#                       \
#  W2 --d1-- D> --d2---- Y ----d3-- E2
CROSSOVER = (
    'boundaries = ["W1", "E1", "W2", "E2"]\n'
    + tracks("W1 u1:1000 j1 U>u2:50 X.t")
    + tracks("X.n u3:1000 E1")
    + tracks("W2 d1:1000 j2 D>d2:50 Y.n")
    + tracks("Y.t d3:1000 E2")
    + points("X", reverse="between", paired_with="Y")
    + points("Y", reverse="between")
)

#  W --m1-- M> --m2------ J --e-- E
#  S --s1-- G> --s2-- T -/
#                      \-sand-|
TRAP = (
    'boundaries = ["W", "S", "E"]\nbuffers = ["end"]\n'
    + tracks("W m1:1000 j1 M>m2:50 J.n")
    + tracks("S s1:1000 j2 G>s2:20 T.t")
    + tracks("T.n sand:20 end")
    + tracks("J.t e:1000 E")
    + points("T", reverse="J.r", trap=True)
    + points("J")
)

#  W --w1-- A> --w2-- X --e-- E, crossed at X by N --n1-- B> --n2-- X --s-- S
DIAMOND = (
    'boundaries = ["W", "E", "N", "S"]\n[settings]\nflank_protection = true\n'
    + tracks("W w1:1000 j1 A>w2:50 xw")
    + tracks("xe e:1000 E")
    + tracks("N n1:1000 j2 B>n2:50 xn")
    + tracks("xs s:1000 S")
    + table("crossing", id="X", first=["xw", "xe"], second=["xn", "xs"])
)

#  W --w-- A> --berth-- C> --o-- P --m1-- --m2-- E
#                                 \--b1-- --b2-- B
FACING = (
    f'boundaries = ["W", "E", "B"]\n{PROTECTED}'
    + tracks("W w:1000 j1 A>berth:1000 j2 C>o:50 P.t")
    + tracks("P.n m1:100 j3 m2:1000 E")
    + tracks("P.r b1:120 j4 b2:1000 B")
    + points("P")
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command in this process, on a scenario's text: its status, its output and its errors."""

    def run(toml, *options):
        monkeypatch.setenv("COLUMNS", "100")
        monkeypatch.setattr("sys.argv", ["blockpost", "routes", *map(str, (write_scenario(tmp_path, toml), *options))])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def rows(run):
    def rows(toml, *options):
        status, printed, errors = run(toml, "--json", *options)
        assert (status, errors) == (0, "")
        return {row["id"]: row for row in json.loads(printed)}

    return rows


def some(row, keys):
    return [row[key] for key in keys.split()]


def test_a_route_up_to_a_junction_locks_its_overlap_against_the_other_line(rows):
    found = rows(JUNCTION)
    assert list(found["A>C"].items())[:8] == [
        ("id", "A>C"),
        ("from", "A"),
        ("to", "C"),
        ("sections", ["m2"]),
        ("overlap", ["m3", "J", "e1"]),
        ("points", {"J": "normal"}),
        ("flank", {}),
        ("conflicts", ["F>D", "D>E"]),
    ]
    assert some(found["A>C"], "class flank_signals flank_sections") == ["main", ["D"], ["b3"]]
    assert found["A>C"]["overlaps"][0]["length_m"] == 200
    assert some(found["D>E"], "sections overlap points overlap_release_s") == [
        ["b3", "J", "e1", "e2"],
        [],
        {"J": "reverse"},
        None,
    ]
    assert found["D>E"]["conflicts"] == ["A>C", "C>E"]


def test_without_overlaps_both_lines_may_run_up_to_the_junction(rows):
    found = rows(JUNCTION.replace(PROTECTED, ""))
    assert some(found["A>C"], "overlap points flank conflicts") == [[], {}, {}, []]


def test_approach_locking_reaches_back_for_braking_distance_and_aspects_follow_the_next_signal(rows):
    """From 120 km/h at 0.6 m/s², a train needs 926 m."""
    found = rows(JUNCTION.replace("length_m = 1000", "length_m = 600"))
    assert some(found["C>E"], "approach_sections approach_release_s") == [["m2", "m1"], 120]
    assert found["A>C"]["aspects"] == {"stop": "caution", "caution": "clear", "clear": "clear"}
    assert found["C>E"]["aspects"] == {"boundary": "clear"}


def test_a_straight_route_locks_both_ends_of_a_crossover_and_leaves_the_other_line_free(rows):
    found = rows(CROSSOVER)
    both = {position: {"X": position, "Y": position} for position in ("normal", "reverse")}
    assert some(found["U>E1"], "sections points conflicts") == [["u2", "X", "u3"], both["normal"], ["U>E2"]]
    assert some(found["D>E2"], "sections points conflicts") == [["d2", "Y", "d3"], both["normal"], ["U>E2"]]
    assert some(found["U>E2"], "sections points") == [["u2", "X", "Y", "d3"], both["reverse"]]
    assert rows(CROSSOVER, "--show", "points")["Y"] == {
        "id": "Y",
        "paired_with": "X",
        "trap": None,
        "sections": ["Y", "X"],
        "normal": {"route": ["U>E1", "D>E2"], "overlap": [], "flank": []},
        "reverse": {"route": ["U>E2"], "overlap": [], "flank": []},
    }


def test_the_far_end_of_an_unpaired_crossover_is_locked_as_flank_protection(rows):
    found = rows(CROSSOVER.replace('paired_with = "Y"\n', "") + "[settings]\nflank_protection = true")
    assert some(found["D>E2"], "points flank") == [{"Y": "normal"}, {"X": "normal"}]
    assert some(found["U>E2"], "flank flank_signals flank_sections") == [{}, ["D"], ["d2"]]


def test_trap_points_lie_to_derail_while_a_train_passes_on_the_main_line(rows):
    found = rows(TRAP)
    assert some(found["M>E"], "points flank conflicts") == [{"J": "normal"}, {"T": "normal"}, ["G>E"]]
    assert some(found["G>E"], "points flank") == [{"T": "reverse", "J": "reverse"}, {}]
    assert [name for name, row in found.items() if row["from"] == "G"] == ["G>E"]
    trap = rows(TRAP, "--show", "points")["T"]
    assert (trap["trap"], trap["normal"]["flank"], trap["reverse"]["route"]) == ("normal", ["M>E"], ["G>E"])


def test_routes_over_a_diamond_conflict_and_hold_each_others_signal(rows):
    assert some(rows(DIAMOND)["A>E"], "sections points conflicts opposing flank_signals flank_sections") == [
        ["w2", "X", "e"],
        {},
        ["B>S"],
        {},
        ["B"],
        ["n2"],
    ]


def test_beyond_facing_points_there_is_a_choice_of_overlap_and_neither_onward_route_conflicts(rows):
    row = rows(FACING)["A>C"]
    assert some(row, "overlap points conflicts") == [["o", "P", "m1"], {"P": "normal"}, []]
    assert [some(overlap, "sections points length_m") for overlap in row["overlaps"]] == [
        [["o", "P", "m1"], {"P": "normal"}, 190],
        [["o", "P", "b1"], {"P": "reverse"}, 210],
    ]
    assert rows(FACING, "--show", "points")["P"]["reverse"] == {"route": ["C>B"], "overlap": ["A>C"], "flank": []}


def test_an_exception_for_one_route_shows_in_its_row(rows):
    control = '[[control]]\nroute = "A>C"\noverlap_points = { P = "reverse" }\noverlap_release_s = 45\n'
    assert some(rows(FACING + control)["A>C"], "overlap points overlap_release_s conflicts") == [
        ["o", "P", "b1"],
        {"P": "reverse"},
        45,
        ["C>E"],
    ]


SINGLE_LINE = corridor({"P": {"length_m": 700, "loops_m": [700]}}, block_m=3000)


def test_a_single_line_has_rows_for_its_blocks_opposing_routes_call_ons_and_crossings(rows):
    found = rows(SINGLE_LINE + table("level_crossing", id="Mill Lane", tracks=["P-E.1"], kind="controlled"))
    block, home = found["W-P.east2>P.home-west1"], found["P.home-west1>P.exit-east1"]
    assert some(block, "class sections approach_release_s call_on") == ["automatic", ["W-P.2"], None, False]
    assert block["opposing"]["P.exit-west1>W-P.west1"] == ["W-P.2"]
    assert block["opposing"]["W-P.west1>W"] == []  # only the direction of the line keeps them apart
    assert (home["call_on"], home["opposing"]["P.home-east1>P.exit-west1"]) == (True, ["P.1"])
    assert found["P.exit-east1>P-E.east2"]["level_crossings"] == {"Mill Lane": "controlled"}


def test_rows_are_chosen_by_signal_route_or_points(rows):
    assert list(rows(FACING, "--signal", "C")) == ["C>E", "C>B"]
    assert list(rows(FACING, "--signal", "A", "--route", "C>B")) == ["A>C", "C>B"]
    assert list(rows(TRAP, "--points", "T")) == ["M>E", "G>E"]
    assert list(rows(CROSSOVER, "--route", "D>E2", "--show", "points")) == ["X", "Y"]


def test_the_screen_shows_a_row_as_labelled_lines(run):
    assert run(FACING, "--signal", "A")[1].splitlines()[:-1] == [
        "Route A>C",
        "  Class              main, from A, to C, 1,000 m",
        "  Sections clear     berth",
        "  Overlap            o, P, m1 (190 m)",
        "    Points           P normal",
        "  Or overlap         o, P, b1 (210 m)",
        "    Points           P reverse",
        "  Overlap release    123 s after berth is occupied",  # the long train, from a stand to a stand
        "  Approach locking   w (for 120 s)",
        "  Aspects            caution if stop ahead, clear if caution or clear ahead",
        "",
        "Points P",
        "  Track locking      P",
        "  Normal, route      C>E",
        "  Normal, overlap    A>C",
        "  Reverse, route     C>B",
        "  Reverse, overlap   A>C",
        "",
    ]


def test_long_rows_are_folded_between_names(run, rows):
    toml = corridor({"Longwick Parkway": {"mains": 2, "loops_m": [700] * 4}}, tracks=2, both_ways=True, head=PROTECTED)
    printed = run(toml)[1]
    assert 90 < max(map(len, printed.splitlines())) <= 100
    for name, row in rows(toml).items():
        block = printed.partition(f"Route {name}\n")[2].partition("\n\n")[0]
        assert all(other in block for other in row["conflicts"])


ODD = JUNCTION.replace('"A"', '"=1+1"').replace('"m3"', '"<img src=x onerror=alert(1)>"').replace('"e1"', '"@e1"')


def test_csv_has_a_line_for_each_row_and_no_formula(run):
    lines = {line["to"]: line for line in csv.DictReader(io.StringIO(run(ODD, "--csv")[1]))}
    assert some(lines["C"], "id from points overlap_m conflicts") == ["'=1+1>C", "'=1+1", "J normal", "200", "F>D; D>E"]
    assert lines["C"]["overlap"] == "<img src=x onerror=alert(1)>; J; '@e1"
    (line,) = csv.DictReader(io.StringIO(run(ODD, "--csv", "--show", "points")[1]))
    assert some(line, "id normal_route normal_overlap reverse_route") == ["J", "C>E", "'=1+1>C", "D>E"]


def test_the_page_keeps_names_as_text_and_links_the_routes_that_conflict(run, tmp_path, page):
    path = tmp_path / "table.html"
    assert run(ODD, "--html", path) == (0, f"Wrote {path}\n", "")
    page.goto(path.as_uri())
    row = page.locator("#routes tbody", has_text="From =1+1")
    assert "<img src=x onerror=alert(1)>, J, @e1" in row.inner_text()
    row.locator("a").last.click()
    assert page.locator("tbody:target th").last.inner_text().split() == ["From", "D", "to", "E", "Main"]
    assert (page.locator("#points tbody").count(), page.locator("img").count()) == (1, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--route", "A>B"], "--route: unknown route 'A>B'; did you mean"),
        (["--signal", "Z"], "--signal: unknown signal 'Z'; the choices are"),
        (["--signal", "warning"], "--signal: no route starts at the distant signal 'warning'"),
        (["--points", "j"], "--points: unknown points 'j'; did you mean 'J'?"),
        (["--json", "--csv"], "--json and --csv: give one of them"),
        (["--html", "scenario.toml"], "--html: scenario.toml is the scenario itself"),
        (["--html", "."], ".: cannot be written"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(run, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    status, printed, errors = run(
        JUNCTION + table("signal", id="warning", at="j5", protects="e2", kind="distant"), *options
    )
    assert (status, printed, errors.startswith(f"error: {message}")) == (2, "", True), errors


@pytest.mark.parametrize("scenario", [RAILJSON_SAMPLE, TS2_SAMPLE], ids=["no timetable", "ts2"])
def test_an_imported_layout_has_a_table_in_which_conflicts_are_mutual(scenario):
    done = blockpost("routes", scenario, "--json")
    found = {row["id"]: row for row in json.loads(done.stdout)}
    pairs = {(name, other) for name, row in found.items() for other in row["conflicts"]}
    assert (done.returncode, len(pairs) > 10) == (0, True)
    assert pairs == {pair[::-1] for pair in pairs}


def test_a_signal_that_no_train_can_approach_has_a_row(run):
    toml = 'boundaries = ["W", "E"]\n' + tracks("j w:1000 W") + tracks("j A>e:1000 E")
    status, printed, _ = run(toml)
    assert (status, "Route A>E" in printed, "Approach locking" in printed) == (0, True, False)


def test_the_guide_shows_what_its_first_command_prints(tmp_path):
    blocks = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/guides/control-tables.md").read_text(), re.DOTALL)
    scenario, command, shown, *_ = blocks
    (tmp_path / "protected.toml").write_text(scenario)
    assert blockpost(*shlex.split(command)[1:], cwd=tmp_path).stdout.startswith(shown)
