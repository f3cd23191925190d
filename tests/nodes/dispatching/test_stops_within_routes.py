"""A train that stops part of the way along a route keeps the rest of it, so no plan sends another across."""

import pytest

from blockpost.nodes.base.options import Policy

from support.scenarios import table
from support.tracks import signal, track

# No signal stands between the platforms and the crossing, so one route leads over all three.
RAILWAY = (
    'boundaries = ["W", "E", "N", "S"]\n[settings]\nstart = "05:55"\n'
    + table("station", id="A")
    + table("station", id="B")
    + track("west", "W", "a", 1500)
    + track("first", "a", "b", 200, station="A", number="1", platform=True)
    + track("second", "b", "c", 200, station="B", number="1", platform=True)
    + table("crossing", id="x", first=["c", "d"], second=["n", "s"])
    + track("east", "d", "E", 1500)
    + track("north", "N", "n", 1500)
    + track("south", "s", "S", 1500)
    + signal("home", "a", "first")
    + signal("across", "n", "x.second")
)


@pytest.mark.parametrize("policy", [policy.value for policy in Policy])
@pytest.mark.parametrize(
    "stops",
    [["B,1,06:02,06:10"], ["A,1,06:02,06:10", "B,1,06:11,06:12"]],
    ids=["one stop", "two stops"],
)
def test_a_train_that_is_due_to_cross_during_a_stop_gets_through(railway, stops, policy):
    rows = [
        "stopping,W,,,06:00,,short",
        *(f"stopping,{stop}" for stop in stops),
        "stopping,E,,06:15",
        "crossing,N,,,06:03:00,,short",
        "crossing,S,,06:06",
    ]
    result = railway(RAILWAY, "\n".join(rows), policy=policy).assert_clean()
    # A policy may get out of a plan that cannot be followed, but only after a train has waited in vain.
    assert result.query("journal", "SELECT reason FROM plans WHERE reason LIKE '%still waits%'") == []
