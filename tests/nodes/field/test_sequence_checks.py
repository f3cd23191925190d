"""The interlocking knows only detection. These faults would be unsafe if it believed all that detection says."""

import pytest

from blockpost.nodes.base import truth
from blockpost.nodes.field.interlocking.occupancy import Occupancy

from support.panel import Panel
from support.scenarios import corridor, event

LINE = corridor({}, block_m=1500, both_ways=False)
FOLLOWING = "A,W,,,06:00,,long\nB,W,,,06:01,,short"
STATION = corridor({"P": {"length_m": 700, "loops_m": [700]}}, length_m=2000, both_ways=False)
INTO_LOOP = "P.home-west1>P.exit-east2"


def test_a_block_that_misses_its_train_stays_protected(tmp_path):
    panel = Panel.on(tmp_path, LINE + event("section-undetected", section="W-E.3"), FOLLOWING).wait(900)
    assert panel.entered_ms("B", "W-E.3") > panel.of(truth.SectionLeft, unit="A", section="W-E.3")[0].at_ms
    assert (panel.node.completed, panel.violations) == (2, [])


def test_without_the_sequence_check_the_same_fault_lets_a_second_train_in(tmp_path, monkeypatch):
    def believe_detection(occupancy, section):
        return [occupancy._change(section, (), occupancy.trains_in(section))]

    monkeypatch.setattr(Occupancy, "_move_on", believe_detection)
    toml = LINE + event("section-undetected", section="W-E.3") + event("failed-train", train="A", at="06:04:40")
    panel = Panel.on(tmp_path, toml, FOLLOWING).wait(900)
    assert "which train A occupied" in "".join(panel.violations)


def test_a_section_that_clears_under_a_standing_train_stays_locked(tmp_path):
    fault = event("section-undetected", section="P.2", at="06:05")
    panel = Panel.on(tmp_path, STATION + fault, "A,W,,,06:00,,short")
    panel.set(INTO_LOOP)
    assert panel.wait(900).shown("section", "P.2") == "locked"
    assert panel.cancel(INTO_LOOP) == f"route {INTO_LOOP} has a train in it"


def test_a_route_whose_first_section_misses_the_train_is_still_released_behind_it(tmp_path):
    panel = Panel.on(tmp_path, STATION + event("section-undetected", section="P.west1"), "A,W,,,06:00,,short")
    panel.set(INTO_LOOP)
    panel.wait(400)
    assert (panel.is_locked("P.west1"), panel.is_locked("P.2"), panel.is_clear("P.home-west1")) == (False, True, False)


@pytest.mark.parametrize("kind", ["section-stuck", "section-flickers"])
def test_a_false_occupation_ahead_of_a_train_does_not_release_its_route(tmp_path, kind):
    fault = event(kind, section="P.west1", at="06:00:20", until="06:03")
    panel = Panel.on(tmp_path, STATION + fault + event("failed-train", train="A", at="06:00:19"), "A,W,,,06:00,,short")
    panel.set(INTO_LOOP)
    assert all(panel.wait(1).is_locked("P.west1") for _ in range(300))
    assert (panel.shown("route", INTO_LOOP), panel.is_clear("P.home-west1")) == ("set", True)


@pytest.mark.parametrize(("after_s", "is_locked"), [(10, False), (165, True)])
def test_approach_locking_holds_a_route_only_for_a_train_on_its_approach(tmp_path, after_s, is_locked):
    toml = corridor({"P": {"length_m": 700, "loops_m": [700]}}, block_m=500, both_ways=False)
    panel = Panel.on(tmp_path, toml, "A,W,,,06:00,,short,,,120")
    panel.set(INTO_LOOP)
    panel.wait(after_s).cancel(INTO_LOOP)
    assert panel.wait(4).is_locked("P.2") == is_locked
