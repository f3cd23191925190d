"""Any name that a scenario may hold can be typed."""

import shlex

import pytest

from blockpost.nodes.bench import Bench
from blockpost.nodes.main.keypad import KeypadError, read_line
from blockpost.topology.formats.loading import load

from support.scenarios import corridor, typed, write_scenario

NAMES = [
    "Sur-l'Eau",
    "'s-Hertogenbosch",
    "d'A'b",
    'the"Mill"',
    '"A"',
    "a\\b",
    "end\\",
    "#1",
    "東口",
    'St. Anne\'s \\ "x"',
]


def in_quotes(name):
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_typed_as_it_is_or_in_quotes(tmp_path, name):
    layout = load(write_scenario(tmp_path, corridor({name: {"loops_m": [400]}}))).scenario.layout
    home, exit_, ways = f"{name}.home-west1", f"{name}.exit-east1", [in_quotes, shlex.quote, *[str] * (" " not in name)]
    for first in ways:
        assert read_line(layout, f"HOLD {first(home)}", 0).target == home
        assert read_line(layout, f"ERASE {first(name)}", 0, name.__eq__).target == name
        for second in (first, in_quotes)[: 1 if name == '"A"' else 2]:  # then its marks look like quoting too
            assert read_line(layout, f"ROUTE {first(home)} {second(exit_)} AT 06:00", 0).target == f"{home}>{exit_}"
            moved = read_line(layout, f"MOVE {first(name)} {second(name + '.1')}", 0, name.__eq__)
            assert (moved.target, moved.value) == (name, f"{name}.1")


def test_quoting_as_in_a_shell_keeps_its_meaning():
    layout = load("single-line").scenario.layout
    assert read_line(layout, "HOLD BEC.'exit'-east\\1", 0).target == "BEC.exit-east1"
    assert read_line(layout, "RENUMBER '101' R\\ 1", 0, "101".__eq__)[1::2] == ("101", "R 1")
    assert read_line(layout, "RENUMBER 101 a'b'", 0, "101".__eq__).value == "ab"
    assert read_line(layout, "RENUMBER 101 l'a", 0, "101".__eq__).value == "l'a"
    with pytest.raises(KeypadError, match="did you mean"):
        read_line(layout, "HOLD BEC'.exit-east1", 0)


def test_an_event_and_the_bench_take_such_names(tmp_path):
    line = corridor({"L'E\u0301te\u0301": {"loops_m": [400]}}) + typed("06:00:10 HOLD L'Été.exit-east1")
    with Bench(write_scenario(tmp_path, line, "d'1,W,,,06:00,,short\nd'1,E,,06:10")) as bench:
        bench.advance_to("06:01")
        assert bench.display.signal("L'Été.exit-east1") == "held"
        bench.command("RELEASE L'E\u0301te\u0301.exit-east1")
        bench.command("ERASE d'1")
