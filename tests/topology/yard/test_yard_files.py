"""Yard files, the command, the PNML export and the report."""

import json
import re
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from blockpost.cli.yard import commands
from blockpost.topology import yard as library
from blockpost.topology.yard import InputError, bundled_yards, load_yard, simulate, to_html, to_pnml
from blockpost.topology.yard.search import Space

from support.commands import blockpost
from support.marks import ROOT
from support.yards import HUMP, explore, make_yard, route, table, write_yard, yard_text

MARKUP = "</script><img src=x onerror=alert(1)> & [b]"
MANUAL = ROOT / "docs" / "reference/yards.md"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "has format = 2"),
        ('"fifo"', '"fifi"', "unknown discipline 'fifi'; did you mean 'fifo'"),
        ("branches =", "brnches =", r"line \d+, route '1': unknown key 'brnches'; did you mean 'branches'"),
        ('id = "2"', 'id = "1"', "an earlier one has the same id"),
        ('"A>E"', '"a>E"', "unknown sector 'a'; did you mean 'A'"),
        ('"A>E"', '"A>>E"', "branch 3 lacks a sector name"),
        ('"A>E"', '"A>A>E"', "from 'A' straight to itself"),
        ("L>M>N>O", "L>M>N>G", "round in a circle.*#2"),
        ('"L>M>N>O"', '"L>M>N>O", "U>Y"', "cannot be reached along its branches"),
        ('"L>M>N>O"', '"L>M>N>O", "L>Y"', r"2 branches start in 'L'; give a \[\[split\]\]"),
        ('at = "E"', 'at = "F"', r"line \d+, join: a join is at the end of a branch"),
        ("F = 4, K = 3", "F = 4", "no number is given for 'K'"),
        ("F = 4, K = 3", "F = 4, J = 3", "unknown branch 'J'"),
        ("F = 4, K = 3", "F = 6, K = 3", "takes 6 from 'F', but wagons come from there in cuts of 4"),
        ("cuts = { A", "cuts = { C", "cuts: unknown entry 'C'"),
        ('at = "A"', 'at = "C"', r"line \d+, series: unknown entry 'C'"),
        ('route = "2"', 'route = "3"', "unknown route '3'"),
        ("wagons = 18", "wagons = 99999", "wagons; the limit is 100,000"),
        ("time_s = 60", "time_s = nan", "time_s = nan"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    assert old in HUMP
    with pytest.raises(InputError, match=rf"yard\.toml.*{message}"):
        load_yard(write_yard(tmp_path, HUMP.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("splits", "joins", "message"),
    [
        ({"P": 1, "Q": 2}, {"P": 1, "Q": 2}, "shares out 3 wagons, but a cut in 'S' has 2"),
        ({"P": 1, "Q": 1}, {"P": 1, "Q": 2}, "wagons would pile up"),
    ],
)
def test_wagons_are_neither_made_nor_lost(tmp_path, splits, joins, message):
    text = route("1", "S>P>J", "S>Q>J", wagons={"S": 2}, cuts={"S": 2}, splits={"S": splits}, joins={"J": joins})
    with pytest.raises(InputError, match=message):
        make_yard(tmp_path, text)


def test_a_file_saved_on_windows_reads_the_same(tmp_path):
    (tmp_path / "yard.toml").write_bytes(HUMP.replace("\n", "\r\n").replace(">", " > ").encode("utf-16"))
    assert simulate(load_yard(tmp_path)).figures == simulate(load_yard("hump")).figures


def test_the_manual_names_the_whole_library_and_its_example_runs(tmp_path):
    manual = MANUAL.read_text()
    assert [name for name in (*library.__all__, *library.DISCIPLINES) if f"`{name}" not in manual] == []
    yard = load_yard(write_yard(tmp_path, re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]))
    assert (yard.warnings, sorted(simulate(yard).figures.formed["sort"])) == ((), [2, 2, 4, 4])
    assert "7 and of 5" in bundled_yards()["hump"]


def in_this_process(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def test_the_command_simulates_compares_and_continues(tmp_path):
    assert in_this_process("hump", "--copy", tmp_path / "mine.toml").exit_code == 0
    stuck = in_this_process(tmp_path / "mine.toml", "--control", "none", "--save", tmp_path / "state.json")
    assert (stuck.exit_code, "route 2 holds G, H, W, X, Z" in stuck.output) == (1, True)
    write_yard(tmp_path, HUMP.replace(" },", ", capacity = 2 },"), "mine.toml")
    options = "--continue", "state.json", "--variant", "hump", "--html", "run.html", "--pnml", "net.pnml", "--json"
    done = blockpost("yard", "mine.toml", *options, cwd=tmp_path)
    figures = json.loads(done.stdout)
    assert (done.returncode, figures["deadlock"], figures["formed"]) == (0, False, {"1": [7] * 6, "2": [5] * 5})
    assert min(figures["total_time"], figures["mean_wagons"]) > 0
    bundled = simulate(load_yard("hump")).figures
    assert figures["comparison"][1]["disciplines"]["fifo"]["total_time"] == bundled.total_time
    assert "hump (2)" in (tmp_path / "run.html").read_text()


def test_the_command_searches_and_refuses(tmp_path):
    path = write_yard(tmp_path, yard_text(route("[b]", "A>B", wagons={"A": 1}), route("2", "B>A", wagons={"B": 1})))
    found = in_this_process(path, "--search", "--control", "none")
    assert (found.exit_code, "route [b]: 1 wagon into A" in found.stdout) == (1, True)
    assert json.loads(in_this_process(path, "--search", "--json").stdout)["deadlock"] is False
    assert json.loads(in_this_process(path, "--zones", "--json").stdout)["realisable"] is True
    with pytest.raises(InputError, match="is the yard itself"):
        in_this_process(path, "--html", path)


def markings_by_snakes(pnml):
    from snakes.nets import StateGraph
    from snakes.pnml import loads

    graph = StateGraph(loads(pnml))
    graph.build()
    return {frozenset((place, len(tokens)) for place, tokens in graph[state].items()) for state in graph}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("control", ["none", "zones"])
def test_an_outside_library_reaches_the_same_markings(tmp_path, control):
    rules = {"joins": {"J": {"A": 2, "B": 1}}, "splits": {"J": {"P": 2, "Q": 1}}}
    sorting = route("1", "A>J", "B>J", "J>P", "J>Q", wagons={"A": 2, "B": 1}, **rules)
    yard = make_yard(tmp_path, sorting, route(MARKUP, "P>A>P", wagons={"P": 2}), doubled={"A": 2})
    space, pnml = Space(yard, control, is_reduced=False), to_pnml(yard, is_synchronised=control == "zones")
    ours = {
        frozenset((f"p{place}", tokens) for place, tokens in enumerate(space.marking(state)) if tokens)
        for state in explore(space)[0]
    }
    assert len(ours) > 50
    assert markings_by_snakes(pnml) == ours
    assert markings_by_snakes(re.sub(r"(<inscription>\s*<text>)2", r"\g<1>3", pnml)) != ours
    assert MARKUP in "".join(ElementTree.fromstring(pnml).itertext())


def test_the_animation_plays_into_the_deadlock(tmp_path, page):
    from playwright.sync_api import expect

    text = HUMP.replace('"2"', json.dumps(MARKUP)).replace('"hump"', json.dumps(MARKUP))
    run = simulate(load_yard(write_yard(tmp_path, text)), control="none")
    (tmp_path / "run.html").write_text(to_html(run))
    page.goto((tmp_path / "run.html").as_uri())

    def shown():
        cuts = "cuts => cuts.map(cut => [cut.dataset.sector, cut.dataset.route, Number(cut.textContent)])"
        return sorted(page.eval_on_selector_all(".cut", cuts))

    assert (page.inner_text("h1"), shown()) == (MARKUP, [["A", "1", 2], ["B", "1", 2]])
    assert page.locator("#occupation .stay").count() == len(run._history.stays)
    page.click("#step")
    assert ["E", "1", 2] in shown()
    page.select_option("#speed", "8")
    page.click("#play")
    expect(page.locator("#clock")).to_contain_text("660 s")
    assert shown() == [[cut.sector, cut.route, cut.wagons] for cut in run.figures.standing]


def test_a_long_run_is_drawn_in_part_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("blockpost.topology.yard.report.MOST_STAYS_DRAWN", 4)
    yard = make_yard(tmp_path, route("1", "A>B", wagons={}) + table("series", route="1", at="A", wagons=9))
    assert "The pictures end at 20 s, after 4 stays" in to_html(simulate(yard))
