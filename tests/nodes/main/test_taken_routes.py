"""Main sets a route for one train, and another that it does not know of takes it."""

import pytest

from support.scenarios import at, corridor, typed

SETTINGS = '[settings]\nstart = "05:58"\nanswer_after_s = 900'
LINE = corridor({"P": {"loops_m": [700]}, "Q": {"loops_m": [700]}}, block_m=2000, both_ways=False, head=SETTINGS)
ROWS = "first,W,,,06:00,,short\nfirst,E\nsecond,W,,,06:06,,short\nsecond,E"


@pytest.mark.parametrize("policy", ["optimise", "fcfs", "timetable"])
def test_a_route_that_a_train_without_a_number_has_taken_is_set_again(railway, policy):
    result = railway(LINE + typed("06:05:00 ERASE first"), ROWS, policy=policy).assert_sound()
    sql = "SELECT at_ms FROM commands WHERE verb = 'set_route' AND target LIKE 'Q.home-west1%' AND train = 'second'"
    (taken_ms,), (again_ms,) = result.query("journal", sql)
    assert at("06:05") < taken_ms < result.visit("first", "Q.west1").enter_ms < again_ms
