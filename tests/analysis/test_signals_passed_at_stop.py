"""Signals passed at stop: which passes the checker excuses, and how the summary and the report show them."""

import json

import pytest

from blockpost.analysis.reports.report import write_report
from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.nodes.field.trains.driver import Driver

from support.commands import blockpost
from support.field import run_field
from support.made_truth import MadeTruth
from support.scenarios import STOCK, corridor, event, table, write_scenario

# At 120 km/h the train needs 926 m to stop. It is due at W-E.east3, 4 km in, at 06:02:00, so 500 m are left here.
PUT_BACK = corridor({}, length_m=8000, block_m=2000, both_ways=False)
PUT_BACK += event("hold", signal="W-E.east3", at="06:01:45", until="06:10")
THROUGH = "<A>,W,,,06:00,,short,,,120"


def test_a_signal_put_back_too_late_is_counted_and_named_but_is_no_violation(tmp_path):
    run = tmp_path / "run"
    printed = blockpost("run", write_scenario(tmp_path, PUT_BACK, THROUGH), "--in-process", "--out", run)
    assert (printed.returncode, printed.stderr) == (0, "")
    assert "1 passed at stop: train <A> passed W-E.east3 at 06:02:02, at 81 km/h" in printed.stdout
    summary = json.loads((run / "summary.json").read_text())
    assert (summary["signals_passed_at_stop"], summary["safety_exceptions"]) == (1, {"signal_put_back": 1})
    row = '<td>06:02:02</td><td>&lt;A&gt;</td><td>W-E.east3</td><td class="n">81.4</td><td>put back too late</td>'
    assert row in (run / "report.html").read_text()

    for key in ("signals_passed_at_stop", "passed_at_stop", "safety_exceptions"):  # as an earlier release left it
        del summary[key]
    (run / "summary.json").write_text(json.dumps(summary))
    page = write_report(run, load_as_run(run).scenario).read_text()
    assert ("Safety violations" in page, "Signals passed at stop" in page) == (True, False)


def test_a_driver_who_runs_on_past_such_a_signal_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(Driver, "must_stop", False)
    with pytest.raises(AssertionError, match="ran on at 120 km/h after it had passed a signal at stop"):
        run_field(tmp_path, PUT_BACK, THROUGH, STOCK)


def line(driving, aspects, distant):
    """Signals stand at 2 km and 4 km, and perhaps a distant one at 3 km."""
    text = f'boundaries = ["W", "E"]\nsettings = {{ driving = "{driving}", aspects = {aspects}, speed_kmh = 108 }}\n'
    for name, start, end, length_m in (("a", "W", "j", 2000), ("b", "j", "k", 1000), ("c", "k", "l", 1000)):
        text += table("track", id=name, start=start, end=end, length_m=length_m)
    text += table("track", id="d", start="l", end="E", length_m=2000)
    text += table("signal", id="first", at="j", protects="b") + table("signal", id="second", at="l", protects="d")
    return text + table("signal", id="distant", at="k", protects="c", kind="distant") * distant


@pytest.mark.parametrize(
    ("driving", "aspects", "distant", "put_back_at_m", "is_excused"),
    [
        ("cab", 3, False, 2100, False),
        ("lineside", 3, False, 2100, True),
        ("lineside", 3, False, 1900, False),  # the first signal warned of it
        ("lineside", 2, False, 1900, True),
        ("lineside", 2, True, 2900, False),
        ("lineside", 2, True, 3100, True),
    ],
)
def test_a_lineside_driver_is_judged_from_when_he_could_see_the_signal_or_its_warning(
    tmp_path, driving, aspects, distant, put_back_at_m, is_excused
):
    # At 30 m/s he sees each signal from 240 m. He brakes from 250 m before the second, and needs 750 m.
    made = MadeTruth(tmp_path, line(driving, aspects, distant), "A,W,,,06:00,,short").signal(0, "first")
    made.signal(0, "second").signal(put_back_at_m / 30, "second", "replaced").train(0, "A", "W j k l E", 30.0, 4500)
    assert made.found() == ([] if is_excused else ["train A passed signal second at stop"])
    assert [one.was_put_back for one in made.findings().passed_at_stop] == [is_excused]
