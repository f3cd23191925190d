"""Banaszak's published example."""

import re

import pytest

from blockpost.topology.yard import DISCIPLINES, find_deadlocks, least_capacities, linear_zones, load_yard, simulate

from support.yards import HUMP, held_by, write_yard

YARD = load_yard("hump")
HEAD, *SERIES = HUMP.split("[[series]]")


def is_published(cuts):
    """Route 1 also has L, which its first part has claimed, and a cut that waits at the entry A."""
    return (held_by(cuts, "1"), held_by(cuts, "2")) == ("ABCDEFL", "GHWXZ")


def test_its_zones_lie_between_entries_joins_and_exits():
    zones = {name: sorted(map("".join, own)) for name, own in linear_zones(YARD).items()}
    assert zones == {"1": ["A", "BCD", "EF", "GHIJK", "LMNO"], "2": ["BCU", "GHW", "ZXLY"]}


def test_it_is_realisable_with_single_sectors():
    assert least_capacities(YARD) == dict.fromkeys("ABCDEFGHIJKLMNOUWXYZ", 1)


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_it_forms_trains_of_seven_and_of_five(discipline):
    figures = simulate(YARD, discipline=discipline).figures
    assert (figures.deadlock, figures.formed) == (False, {"1": [7] * 6, "2": [5] * 5})


def test_it_forms_the_same_trains_of_wagons_that_enter_singly(tmp_path):
    singly = load_yard(write_yard(tmp_path, re.sub("(?m)^cuts = .*", "", HUMP)))
    figures = simulate(singly).figures
    assert (figures.formed, figures.sectors["A"].cuts) == ({"1": [7] * 6, "2": [5] * 5}, 12)


def test_uncontrolled_it_runs_into_the_published_deadlock():
    figures = simulate(YARD, control="none").figures
    assert figures.deadlock
    assert is_published(figures.standing)
    assert {cut.sector: cut.wagons for cut in figures.standing if cut.sector in "EFLX"} == {
        "E": 4,
        "F": 4,
        "L": 4,
        "X": 5,
    }


def test_the_search_finds_the_published_deadlock():
    found = find_deadlocks(YARD, control="none", most_states=100_000)
    (published,) = [deadlock for deadlock in found.deadlocks if is_published(deadlock.standing)]
    assert "route 1: 4 wagons from F to L, claiming it" in published.way
    assert [len(own.way) for own in found.deadlocks] == sorted(len(own.way) for own in found.deadlocks)


@pytest.mark.parametrize("is_whole", [False, pytest.param(True, marks=pytest.mark.soak)])
def test_no_deadlock_can_be_reached_under_safe_control(tmp_path, is_whole):
    fewer_trains = HUMP.replace("wagons = 18", "wagons = 15").replace("wagons = 10", "wagons = 6")
    yard = YARD if is_whole else load_yard(write_yard(tmp_path, fewer_trains))
    assert find_deadlocks(yard, control="none", most_states=30_000).deadlocks
    found = find_deadlocks(yard)
    assert (found.deadlocks, found.is_complete) == ([], True)


@pytest.mark.parametrize("is_all_there", [False, True])
def test_safe_control_beats_running_one_route_at_a_time(tmp_path, is_all_there):
    series = [re.sub("start_s = .*", "", own) if is_all_there else own for own in SERIES]

    def total_time(names, not_before_s=0):
        text = HEAD
        for own in (own for own in series if re.search(r'route = "(\d)"', own)[1] in names):
            start_s = max([not_before_s, *map(float, re.findall(r"start_s = (\d+)", own))])
            text += f"[[series]]\nstart_s = {start_s}" + re.sub("start_s = .*", "", own)
        figures = simulate(load_yard(write_yard(tmp_path, text)), control="safe" if names == "12" else "none").figures
        assert figures.outcome == "completed"
        return figures.total_time

    in_turn = [total_time(second, total_time(first)) for first, second in ("12", "21")]
    assert total_time("12") < min(in_turn)
