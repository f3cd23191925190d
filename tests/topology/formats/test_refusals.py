"""A train that has no path is refused with the real cause."""

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load

from support.scenarios import corridor, table, write_scenario
from support.tracks import HEAVY, hill_and_detour, signal, track

LOOP = corridor({"P": {"length_m": 700, "loops_m": [700]}})
ONE_WAY = corridor({"P": {"mains": 1}}, both_ways=False)
BARE_BAY = 'boundaries = ["W"]\nbuffers = ["end"]' + table("station", id="T") + track("line", "W", "a", 2000)
BARE_BAY += track("bay", "a", "end", 300, station="T", number="1")
APART = 'boundaries = ["W", "E", "X", "Y"]' + track("one", "W", "E", 900) + track("two", "X", "Y", 900)
# A train of over 300 m stands on the points behind the bay, with its tail beyond the signal that leads out.
SHORT_BAY = 'boundaries = ["W"]\nbuffers = ["end"]' + table("station", id="T") + track("line", "W", "a", 100)
SHORT_BAY += track("bay", "a", "end", 200, station="T", number="1") + signal("out", "a", "line")
FORK = 'boundaries = ["W", "E", "N"]' + track("west", "W", "a", 900) + signal("home", "a", "p")
FORK += track("east", "n", "E", 900) + track("north", "r", "N", 900)
FORK += table("points", id="p", toe="a", normal="n", reverse="r")
TURN = "A,W,,,06:00,,{}\nA,T,,06:10,,reverse\nA,W"


@pytest.mark.parametrize(
    ("toml", "rows", "cause"),
    [
        (
            hill_and_detour(25, detour_permille=12),
            "A,W,,,06:00,,heavy\nA,E",
            "track 'hill' rises at 25 per mille, and stock 'heavy' is too weak to start on more than 9.7",
        ),
        (
            corridor({}, gradient_permille=35) + HEAVY,
            "A,E,,,06:00,,heavy\nA,W",
            "track 'W-E.1' falls at 35 per mille, and stock 'heavy' cannot stop on more than 30.1",
        ),
        (SHORT_BAY, TURN.format("long"), "at 600 m it is too long, since after reversing"),
        (SHORT_BAY, TURN.format("long"), "shorten it to 300 m"),
        (BARE_BAY, TURN.format("short"), "cannot reverse on track '1' of 'T', which has no signal for the way back"),
        (BARE_BAY + HEAVY, TURN.format("heavy"), "no signal for the way back"),
        (ONE_WAY, "A,W,,,06:00,,short\nA,P,,06:10,,reverse\nA,W", "track 'W-P.1', which is one-way against it"),
        (ONE_WAY, "A,P,,,06:00,,short\nA,W", "track 'W-P.1', which is one-way against it"),
        (LOOP, "A,W,,,06:00,,short\nA,P\nA,W", "only by changing direction; give it a call with the action `reverse`"),
        (LOOP + table("station", id="Q"), "A,W,,,06:00,,short\nA,Q,,06:10", "station 'Q' has no track"),
        (BARE_BAY, "A,T,,,06:00,,long\nA,W", "at 600 m it is longer than track '1' of 'T', where it starts with 300 m"),
        (BARE_BAY, "A,W,,,06:00,,short\nA,T,,06:10\nA,T,,06:20", "no other track of the station lies ahead"),
        (APART, "A,W,,,06:00,,short\nA,Y", "no track is joined to that place"),
        (FORK + table("route", start="home", end="E"), "A,W,,,06:00,,short\nA,N", "signal 'home' has no route that"),
    ],
    ids=lambda value: value.splitlines()[-1][:40],
)
def test_a_refusal_names_its_cause(tmp_path, toml, rows, cause):
    with pytest.raises(InputError) as caught:
        load(write_scenario(tmp_path, toml, rows))
    (message,) = caught.value.messages
    assert "timetable.csv, line " in message
    assert cause in message


def test_a_train_may_end_short_of_a_bank_that_it_could_not_climb(tmp_path):
    toml = 'boundaries = ["W", "E"]' + table("station", id="S") + track("west", "W", "a", 2000)
    toml += track("yard", "a", "b", 500, station="S") + track("bank", "b", "E", 2000, gradient_permille=25)
    assert load(write_scenario(tmp_path, toml + HEAVY, "A,W,,,06:00,,heavy\nA,S,,06:10")).warnings == []
