"""A train that is lost and found again is in the journal once for each section that it has entered."""

import pytest

from support.hosts import LINE
from support.scenarios import event

TRAIN = "A,W,,,06:00,,short\nA,E,,06:12"
LONG_TRAIN = "A,W,,,06:00,,long\nA,E,,06:30"
HELD_IN_WEST = event("hold", signal="P.home-west1", until="06:15")
HELD_IN_EAST = event("hold", signal="Q.home-west1", until="06:15")


def wipe(area, at, until):
    return event("kill", node=f"comms-{area}", wipe=True, at=at, until=until)


def blind(section, at, until):
    return event("section-blind", section=section, at=at, until=until)


@pytest.mark.parametrize(
    ("rows", "faults"),
    [
        pytest.param(TRAIN, HELD_IN_WEST + wipe("west", "06:05", "06:06"), id="wiped"),
        pytest.param(TRAIN, HELD_IN_EAST + wipe("east", "06:06:00", "06:06:01"), id="wiped-over-the-border"),
        pytest.param(
            TRAIN,
            HELD_IN_WEST + wipe("west", "06:05", "06:05:10") + blind("W-P.3", "06:04:50", "06:05:20"),
            id="wiped-while-blind",
        ),
        pytest.param(LONG_TRAIN, blind("W-P.2", "06:02:45", "06:02:48"), id="blind-under-the-head"),
        pytest.param(
            LONG_TRAIN,
            event("failed-train", train="A", at="06:02:35", until="06:12") + blind("W-P.1", "06:04", "06:05"),
            id="blind-under-the-tail",
        ),
        pytest.param(
            TRAIN,
            event("failed-train", train="A", at="06:09:30", until="06:20") + blind("Q-E.3", "06:11", "06:12"),
            id="blind-at-the-boundary",
        ),
        pytest.param(TRAIN, blind("P-Q.2", "06:05:40", "06:05:44"), id="blind-at-the-border"),
    ],
)
def test_a_train_that_is_found_again_has_each_movement_in_the_journal_once(railway, rows, faults):
    railway(LINE + faults, rows).assert_whole()
