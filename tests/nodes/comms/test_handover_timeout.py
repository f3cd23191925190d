"""How long an area waits for the number of a train that has come over its border."""

from support.hosts import LINE
from support.scenarios import at, event


def test_an_area_stops_waiting_when_its_neighbour_returns_with_no_recording(railway):
    wipe = event("kill", node="comms-west", wipe=True, at="06:04:30", until="06:07")
    result = railway(LINE + wipe, "A,W,,,06:00,,short\nA,E,,06:12").assert_sound()
    assert at("06:04:30") < result.visit("A", "P-Q.3").enter_ms < at("06:07")
    assert result.visit("A", "Q.1").enter_ms < at("06:10")
