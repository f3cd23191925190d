"""The train describer where two trains stand in one platform."""

import pytest

from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.harness.campaign.checks import judge

from support.associations import TIMETABLES, write
from support.runs import simulate
from support.scenarios import at, event, typed


def run(folder, name, extra="", head=""):
    return simulate(write(folder / "scenario", TIMETABLES[name], head, extra), folder / "run", until="08:00")


def shown(result, train, berth):
    sql = "SELECT at_ms, operation FROM display WHERE train = ? AND berth = ? ORDER BY rowid"
    return result.query("journal", sql, train, berth)


@pytest.mark.parametrize(
    "name", ["share a terminus", "share and both go on", "share and part", "divide in three", "exchange a portion"]
)
def test_each_number_leaves_a_platform_with_its_own_train(tmp_path, name):
    run(tmp_path, name).assert_clean()


def test_a_joiners_number_is_cancelled_as_it_couples(tmp_path):
    result = run(tmp_path, "join and go on").assert_clean()
    (_, stepped), (cancelled_ms, cancelled) = shown(result, "2", "M.1")
    assert (stepped, cancelled) == ("step", "cancel")
    assert cancelled_ms == pytest.approx(result.visit("2", "M.1").leave_ms, abs=10_000)


def test_a_portions_number_is_interposed_as_it_is_detached(tmp_path):
    result = run(tmp_path, "divide and one goes back").assert_clean()
    assert shown(result, "2", "M.1")[0] == (result.visit("2", "M.1").enter_ms, "interpose")


@pytest.mark.parametrize(
    ("name", "kind", "subject", "start", "until"),
    [
        ("share a terminus", "kill", {"node": "comms-a", "wipe": True}, "06:15", "06:16"),
        ("portion leaves a terminus last", "kill", {"node": "comms-a", "wipe": True}, "06:14:09", "06:14:14"),
        ("join and go on", "kill", {"node": "comms-a", "wipe": True}, "06:05:05", "06:05:35"),
        ("portion leaves a terminus last", "section-blind", {"section": "T.1"}, "06:09", "06:11"),
        ("join at a terminus", "section-blind", {"section": "T.west1"}, "06:07", "06:14"),
        ("divide and both go on", "section-blind", {"section": "M.east1"}, "06:05", "06:08"),
        ("rear leaves a terminus first", "section-stuck", {"section": "T.west1"}, "06:11", "06:13"),
    ],
)
def test_both_numbers_are_found_again_after_a_fault(tmp_path, name, kind, subject, start, until):
    result = run(tmp_path, name, event(kind, at=start, until=until, **subject))
    assert judge(load_as_run(result.folder).scenario, result.folder, result.summary).problems == []


def test_a_late_entry_of_a_portion_makes_it_set_off_late(tmp_path):
    result = run(tmp_path, "divide and both go on", event("late-entry", train="2", seconds=300)).assert_clean()
    assert at("06:17") <= result.visit("2", "M.east1").enter_ms < at("06:18")


def test_a_train_that_is_called_on_unbooked_leaves_first_under_its_own_number(tmp_path):
    rows = "1,W,,,6:00,,a 1,T,,6:06,6:30,reverse 1,W  2,W,,,6:06,,b 2,T,,6:13,6:20,reverse 2,W"
    script = typed(
        "06:05:00 MODE manual",
        "06:06:10 ROUTE entry:W M.home-west1",
        "06:06:20 ROUTE M.home-west1 M.exit-east1",
        "06:06:30 ROUTE M.exit-east1 T.home-west1",
        "06:11:00 CALLON T.home-west1 T.1.east",
        "06:19:00 ROUTE T.exit-west1 M.home-east1",
    )
    result = simulate(write(tmp_path / "scenario", rows, extra=script), tmp_path / "run", until="06:25")
    assert result.summary["tracking"] | {"steps": 0} == dict.fromkeys(result.summary["tracking"], 0)
    assert result.query("journal", "SELECT train, section FROM steps ORDER BY at_ms")[-3:] == [
        ("2", "T.1"),
        ("2", "T.west1"),
        ("2", "M-T.1"),
    ]
