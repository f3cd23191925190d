"""A run with an accident says which rule broke, where and after which orders."""

from dataclasses import replace

from blockpost.analysis.reports.report import write_report
from blockpost.cli import printing
from blockpost.console.recorded import Recorded
from blockpost.nodes.base import interlocking_messages as messages
from blockpost.runtime.recovery import node_runner
from blockpost.topology.formats.loading import load
from blockpost.topology.model.layout import Position

from support.external import FieldWithInterlocking
from support.runs import simulate
from support.scenarios import corridor, write_scenario


class ThrowsPointsUnderATrain(FieldWithInterlocking):
    def __init__(self, config):
        super().__init__(replace(config, external_areas=("a",)))
        self._has_thrown = False

    def wake(self, now_ms):
        super().wake(now_ms)
        railway = self.railway
        if railway.detection.occupants[railway.layout.points[0].section] and not self._has_thrown:
            self._has_thrown = True
            order = messages.PointsOrdered(0, Position(not railway.points.positions[0]))
            self.receive(now_ms, messages.INTERLOCKING, messages.encode(order))


def test_the_summary_the_report_and_the_replay_show_a_derailment(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(node_runner, "FieldNode", ThrowsPointsUnderATrain)
    file = write_scenario(tmp_path, corridor({"S": {"loops_m": [400]}}), "1,W,,,06:00,,short\n1,E")
    scenario, result = load(file).scenario, simulate(file, tmp_path / "run")
    summary, points = result.summary, scenario.layout.points[0].id
    [accident], first = summary["accidents"], summary["violations"][0]
    assert (summary["outcome"], first["rule"], accident["rule"]) == ("accident", "points_under_train", "derailment")
    assert {"time_s": first["time_s"], "kind": "points", "element": points, "order": "reverse"} in accident["orders"]

    report = write_report(result.folder, scenario)
    assert accident["text"] in report.read_text().partition("</header>")[0]
    printing.summary(summary, result.folder, report)
    printed = capsys.readouterr().out
    assert all(words in printed for words in (accident["text"], f"points {points} to reverse", "blockpost replay"))
    assert Recorded(result.folder, scenario).violation.section == first["section"] == accident["section"]
