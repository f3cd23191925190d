"""What `blockpost capacity` prints and draws."""

import csv
import json
import re

import pytest
from typer.testing import CliRunner

from blockpost.cli.capacity import commands
from blockpost.topology.capacity import InputError, Study

from support.commands import blockpost
from support.marks import ROOT
from support.scenarios import table, write_scenario

BOXES = """() => [...document.querySelectorAll(".interval")].map(group => [...group.children].map(child => {
    const box = child.getBBox();
    return [box.x, box.y, box.x + box.width, box.y + box.height];
}))"""


def capacity(*arguments):
    result = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def records(*arguments):
    return list(csv.reader(capacity(*arguments, "--csv").splitlines()))


def test_json_has_the_intervals_and_a_boundary_matrix_for_each_matrix():
    found, study = json.loads(capacity("junction-1", "--json")), Study("junction-1")
    assert (found["format"], found["intervals"][2], found["closure"]) == (1, "E>D", None)
    assert found["matrices"] == list(study.matrices())
    assert [boundary["1"]["4"] for boundary in found["boundary"]] == [-1, 1, -1, -1]


def test_json_has_paths_and_closures_when_asked():
    found = json.loads(capacity("junction-1", "--json", "--from", "1", "--to", "4", "--close", "T3"))
    assert found["paths"] == [{"intervals": ["1>E", "E>C", "C>4"], "reverses_on": None}]
    assert (found["closure"]["before"]["1"]["4"], found["closure"]["after"]["1"]["4"]) == (2, 1)
    assert "matrices" not in found


def test_a_small_layout_is_shown_whole():
    lines = [" ".join(line.split()) for line in capacity("junction-1").splitlines()]
    assert lines[0] == "junction-1: 24 intervals, 4 entries, 4 exits; matrices A0 to A3."
    assert {"3 E>D 8 20, 21", f"2 2>A {'. ' * 19}2 2 4 4 4", "2 1 2 1 2"} <= set(lines)


def test_a_large_layout_is_summed_up_and_its_rows_are_sparse():
    assert len(capacity("single-line").splitlines()) < 20
    lines = capacity("single-line", "--matrix", 0).splitlines()
    assert len(lines) == 1 + len(Study("single-line").intervals)
    assert lines[1].split(maxsplit=2) == ["1", "Junction>AST.home-west1", "0 at 1; 1 at 2, 3"]


def test_a_closure_names_the_lines_that_it_cuts():
    lines = [line.split() for line in capacity("junction-1", "--close", "T2").splitlines()]
    assert [line[:2] for line in lines if line[-1:] == ["cut"]] == [["1", "3"], ["3", "1"]]


def test_with_everything_closed_nothing_is_left(tmp_path):
    assert "0 intervals" in capacity("junction-1", "--close", "a", "--svg", tmp_path / "empty.svg")
    assert json.loads(capacity("junction-1", "--close", "a", "--json"))["matrices"] == [[]]


def test_csv_has_a_row_for_each_value_above_minus_one():
    rows = records("junction-1", "--matrix", 3)
    assert (rows[:2], len(rows)) == ([["k", "from", "to", "value"], ["3", "1>E", "Y3>2", "1"]], 21)
    assert ["1", "1", "3", "0"] in records("junction-1", "--show", "boundary")
    assert ["3", "E>D", "E", "D", "0", "8", "20 21"] in records("junction-1", "--show", "intervals")
    assert ["1", "3", "1", "0"] in records("junction-1", "--show", "overview", "--close", "T2")
    assert ["1", "1>E", "Y3>1", "1>E, E>D (reverse), Y3>1"] in records("junction-1", "--from", "1")


def test_names_stay_text(tmp_path, page):
    name = '=<script>alert("[red]x")</script>&'
    text = 'boundaries = ["W", "E"]\n' + table("signal", id=name, at="a", protects="e")
    text += table("track", id="w", start="W", end="a", length_m=9)
    text += table("track", id="e", start="a", end="E", length_m=9)
    scenario = write_scenario(tmp_path, text)
    assert f"{name}>E" in capacity(scenario, "--svg", tmp_path / "graph.svg")
    assert records(scenario, "--show", "intervals")[2][1] == f"'{name}>E"
    page.goto((tmp_path / "graph.svg").as_uri())
    assert page.locator(".name").all_text_contents() == [f"W>{name}", f"{name}>E"]


@pytest.mark.parametrize("name", ["junction-3", "single-line", pytest.param("warsaw-junction", marks=pytest.mark.soak)])
def test_no_labels_overlap_in_the_picture(name, tmp_path, page):
    study = Study(name)
    (tmp_path / "graph.svg").write_text(study.svg(), encoding="utf-8")
    page.goto((tmp_path / "graph.svg").as_uri())
    boxes = page.evaluate(BOXES)
    assert len(boxes) == len(study.intervals)

    def are_apart(rectangles):
        return all(
            a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1]
            for place, a in enumerate(rectangles)
            for b in rectangles[:place]
        )

    assert are_apart([frame for frame, *_ in boxes])
    for frame, *labels in boxes:
        assert are_apart(labels)
        assert all(frame[0] <= a[0] and frame[1] <= a[1] and a[2] <= frame[2] and a[3] <= frame[3] for a in labels)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--part Juncton", "junction-1: part: unknown section, station, line or area 'Juncton'; did you mean 'Junc"),
        ("--to D>44", "end of the paths: unknown interval, signal or boundary 'D>44'; did you mean 'D>4'"),
        ("--matrix 4", "junction-1 has A0 to A3, and no A4"),
        ("--up-to -1", "must be from 0 to the limit of 1,000"),
        ("--json --csv", "give one of them"),
        ("--json --matrix 1", "JSON has every matrix"),
        ("--show intervals --matrix 1", "does not go with --show intervals"),
        ("--show boundary --from 1", "do not go with --show boundary"),
        ("--svg .", "cannot be written"),
    ],
)
def test_bad_options_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        capacity("junction-1", *arguments.split())


def test_a_misspelt_track_is_bad_input():
    finished = blockpost("capacity", "junction-1", "--close", "t2", "--json")
    assert (finished.returncode, finished.stdout) == (2, "")
    assert finished.stderr == (
        "error: junction-1: closed track: unknown section, station, line or area 't2'; did you mean 'T2'?\n"
    )


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch, capsys):
    manual = (ROOT / "docs/guides/capacity.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"^blockpost capacity ([^#\n]+)", manual, re.MULTILINE)
    assert len(lines) > 3
    for line in lines:
        assert capacity(*line.split())
    (code,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"  # (.*)", code)
