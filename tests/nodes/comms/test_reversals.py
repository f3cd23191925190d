"""A train that reverses where the describer cannot follow it takes its next number without a telephone call."""

import pytest

from support.scenarios import corridor, event

HEAD = '[settings]\nstart = "05:59"\ntelephone = false'
THERE_AND_BACK = "A,W,,,06:00,,long\nA,S,1,,,reverse,,B\nB,S,1,,06:15\nB,W"


def blind(section, track_m=120, **times):
    """The train is longer than the station track, so its tail stays outside."""
    layout = corridor({"S": {"length_m": track_m, "loops_m": [track_m]}}, head=HEAD, length_m=3000, block_m=1000)
    return layout + event("section-blind", section=section, **{"at": "06:00", **times})


@pytest.mark.parametrize(
    "scenario",
    [blind("S.west1"), blind("S.west1", until="06:10"), blind("S.1"), blind("S.1", track_m=550)],
    ids=["throat", "throat-recovers", "track", "track-with-the-tail-in-the-throat"],
)
def test_a_train_that_reverses_beyond_a_blind_section_comes_back_under_its_next_number(railway, scenario):
    result = railway(scenario, THERE_AND_BACK, mode="monitor")
    assert result.summary["tracking"]["wrong"] == 0
    assert result.query("journal", "SELECT train, section FROM steps ORDER BY at_ms")[-1] == ("B", "W-S.1")


def test_a_train_that_reverses_unseen_on_its_first_visit_keeps_its_number_until_its_last(railway):
    rows = "A,W,,,06:00,,long\nA,R,1,,06:04\nA,S,1,,06:15,reverse\nA,R,1,,06:25,reverse\n"
    rows += "A,S,1,,,reverse,,B\nB,S,1,,06:40\nB,R\nB,W"
    stations = {"R": {"length_m": 700}, "S": {"length_m": 120, "loops_m": [120]}}
    layout = corridor(stations, head=HEAD, length_m=3000, block_m=1000, both_ways=True)
    result = railway(layout + event("section-blind", section="S.west1", at="06:00"), rows, mode="monitor")
    steps = result.query("journal", "SELECT train FROM steps WHERE section = 'R-S.2' ORDER BY at_ms")
    assert steps == [("A",), ("A",), ("A",), ("B",)]
