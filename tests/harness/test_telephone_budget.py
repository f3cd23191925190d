"""The budget of telephone calls allows for faults, and catches a train describer that does not do its own work."""

import pytest

from blockpost.harness.campaign.telephone_budget import telephone_budget
from blockpost.nodes.comms.deduction import Deduction
from blockpost.topology.formats.loading import load

from support.scenarios import corridor, event, typed, write_scenario

TRAINS = "A,W,,,06:00,,short\nA,E,,06:08\nB,W,,,08:00,,short\nB,E,,08:08"
BAD_LINK = event("link", loss=0.01, at="06:02", until="06:03")


def line(settings=""):
    return corridor({"P": {"loops_m": [700]}}, block_m=2000, both_ways=False, head=f"[settings]\n{settings}")


@pytest.mark.parametrize(
    ("toml", "late_s", "budget"),
    [
        (line(), 0, 0),
        (line() + event("closure", section="P.1", at="06:00", until="09:00"), 0, 0),
        (line() + BAD_LINK, 0, 2),
        (line() + event("link", outage=True, at="06:00", until="09:00"), 0, 4),
        (line() + event("link", outage=True, at="07:00", until="07:10"), 0, 0),
        (line() + event("link", outage=True, at="07:00", until="07:10"), 3600, 2),
        (line() + event("section-stuck", section="P.1", at="07:00", until="07:10"), 0, 2),
        (line() + typed("06:02:00 ERASE A"), 0, 2),
        (line("telephone = false") + BAD_LINK, 0, 0),
    ],
    ids=["none", "closure", "one-train", "both", "between", "late", "stuck", "erased", "off"],
)
def test_the_budget_follows_the_trains_that_met_a_fault(tmp_path, toml, late_s, budget):
    summary = {"outcome": "completed", "nodes": [], "delay_s": {"max": late_s}}
    assert telephone_budget(load(write_scenario(tmp_path, toml, TRAINS)).scenario, summary) == budget


def test_a_describer_that_telephones_in_place_of_tracking_is_caught_by_the_budget_alone(railway, monkeypatch):
    toml, occupy = line("answer_after_s = 0") + BAD_LINK, Deduction.occupy
    assert railway(toml, TRAINS).assert_whole().summary["tracking"]["calls"] == 0

    def ask_instead(deduction, section):
        table = deduction._table
        if not table.numbers():  # the entry names the train
            return occupy(deduction, section)
        table.occupied_since.setdefault(section, table.update.stamp_ms)
        deduction._questions.where_is(table.numbers()[0], [section])
        return True

    monkeypatch.setattr(Deduction, "occupy", ask_instead)
    result = railway(toml, TRAINS)
    tracking, trains = result.summary["tracking"], result.summary["trains"]
    assert (result.summary["problems"], trains["completed"]) == ([], 2)
    assert (tracking["wrong"], tracking["missed"], tracking["repeated"]) == (0, 0, 0)
    with pytest.raises(AssertionError, match="too many calls"):
        result.assert_sound()
