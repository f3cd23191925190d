"""Writes a run's documents: all in one HTML file, and each apart as CSV or text."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from blockpost.analysis.reports.associations import AssociationTimes, association_table, booked_associations
from blockpost.analysis.reports.graph_marks import GraphMark, graph_marks
from blockpost.analysis.reports.graph_paths import GraphPath, GraphPathBuilder
from blockpost.analysis.reports.graph_picture import Sheet, draw_sheet
from blockpost.analysis.reports.graph_text import text_graph
from blockpost.analysis.reports.incidents import (
    CrossingFailure,
    crossing_failure_table,
    crossing_failures,
    interlocking_outage_table,
    interlocking_text,
    passed_at_stop_table,
    violation_table,
)
from blockpost.analysis.reports.punctuality import Punctuality
from blockpost.analysis.reports.registers import alarm_log, command_register
from blockpost.analysis.reports.table import Table, minutes_cell
from blockpost.analysis.run_folder.creation import SUMMARY_FILE
from blockpost.analysis.run_folder.databases import JOURNAL, last_ms
from blockpost.analysis.scoring.listed_violations import listed_in
from blockpost.nodes.base.journal import CrossingChange, DescriberStep, Timing
from blockpost.nodes.base.options import Policy
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.formats.files import write_whole
from blockpost.topology.formats.native.rows import as_cell
from blockpost.topology.formats.pages import render
from blockpost.topology.model.graph_lines import GraphLine, graph_lines
from blockpost.topology.model.railway_time import HOUR_MS, format_minute, format_time
from blockpost.topology.model.scenario import Scenario

REPORT_FILE = "report.html"
DOCUMENTS_FOLDER = "documents"
MOST_ROWS_SHOWN = 20_000  # of a table in the report; its CSV file has them all
MOST_SHEETS = 200  # for one line
_ACCIDENTS_ON_FIRST_PAGE = 3
_SHEET_SIZE = (1120, 620)  # fills a landscape page
_SHEET_HOURS = (6, 4, 3, 2, 1)
_TRAINS_ON_A_SHEET = 40


class _Running(NamedTuple):
    """What the journal says of the trains and the level crossings."""

    steps: list[DescriberStep]
    timings: list[Timing]
    failures: list[CrossingFailure]
    end_ms: int


class _Graph(NamedTuple):
    builder: GraphPathBuilder
    paths: list[GraphPath]
    marks: list[GraphMark]


class _Figure(NamedTuple):
    caption: str
    picture: str
    marked: set[str]  # the kinds of mark that its key must explain


def write_report(folder: Path, scenario: Scenario) -> Path:
    """Raises InputError."""
    summary = _summary(folder)
    running = _running(folder, scenario, summary)
    end_ms = running.end_ms
    punctuality = Punctuality(scenario, running.timings, end_ms)
    with JOURNAL.open(folder) as journal:
        registers = [alarm_log(journal), command_register(journal)]
    tables = [*punctuality.tables(), *_occasional_tables(scenario, running, summary), *registers]
    lines = _graphs(scenario, running, graph_lines(scenario))

    documents = folder / DOCUMENTS_FOLDER
    for table in [*tables, punctuality.running()]:
        write_whole(documents / f"{table.name}.csv", _as_csv(table))
    text = "".join(f"{row}\n" for row in _text(scenario, lines))
    write_whole(documents / "train-graph.txt", text.encode())

    page = render(
        Path(__file__).with_name("report.html.jinja"),
        scenario=scenario,
        period=(format_time(scenario.start_ms), format_time(end_ms)),
        summary=summary,
        graphs=[(graph.builder.line, list(_sheets(scenario, graph, end_ms))) for graph in lines],
        tables=tables,
        most_rows=MOST_ROWS_SHOWN,
        most_sheets=MOST_SHEETS,
    )
    write_whole(folder / REPORT_FILE, page.encode())
    return folder / REPORT_FILE


def graph_rows(folder: Path, scenario: Scenario, wanted: Sequence[str]) -> Iterator[str]:
    """The text graph of the lines with these names or numbers, or of all. Raises InputError."""
    lines = graph_lines(scenario)
    known = {str(number): line for number, line in enumerate(lines, 1)} | {line.id: line for line in lines}
    for name in wanted:
        if name not in known:
            listed = ", ".join(f"{number} {line.id!r}" for number, line in enumerate(lines, 1)) or "none"
            raise InputError(f"--line: {unknown('line', name, [line.id for line in lines])} (the lines are {listed})")
    running = _running(folder, scenario, _summary(folder))
    return _text(scenario, _graphs(scenario, running, [known[name] for name in wanted] or lines))


def _text(scenario: Scenario, lines: list[_Graph]) -> Iterator[str]:
    return text_graph([(builder.line, paths, marks) for builder, paths, marks in lines], scenario.layout.stations)


def _summary(folder: Path) -> dict[str, Any]:
    """What the report shows of it. A run that was killed has none."""
    try:
        values = json.loads((folder / SUMMARY_FILE).read_bytes())
        figures = {key: values[key] for key in ("seed", "mode", "policy", "outcome", "safety_violations")}
        trains = {key: values["trains"][key] for key in ("completed", "scheduled")}
        # Earlier releases wrote none of these.
        figures["calls"] = values["tracking"].get("calls")
        if values["policy"] not in [*Policy]:
            figures["plug_in"] = {key: values["plug_in"][key] for key in ("used", "refused")}
        figures["overdue"] = [(train, minutes_cell(s * 1000)) for train, s in values.get("overdue_s", {}).items()]
        figures["passed_at_stop"] = count = values.get("signals_passed_at_stop")
        figures["passes"] = [passed_at_stop_table(values["passed_at_stop"], count)] if count else []
        if link := values.get("interlocking"):
            figures["interlocking"] = interlocking_text(link)
            figures["outages"] = [interlocking_outage_table(link)] if link["down"] else []
        listed = listed_in(values)
        figures["accidents"], figures["foremost"] = len(listed.accidents), listed.foremost(_ACCIDENTS_ON_FIRST_PAGE)
        figures["violations"] = (
            [violation_table(listed.violations, values["safety_violations"])] if listed.violations else []
        )
        return figures | trains | {"wrong": values["tracking"]["wrong"], "simulated_s": round(values["simulated_s"], 3)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        return {}


def _running(folder: Path, scenario: Scenario, summary: dict[str, Any]) -> _Running:
    with JOURNAL.open(folder) as journal:
        return _Running(
            [*JOURNAL.read(journal, DescriberStep)],
            [*JOURNAL.read(journal, Timing)],
            crossing_failures(JOURNAL.read(journal, CrossingChange)),
            max(last_ms(journal), scenario.start_ms + round(summary.get("simulated_s", 0) * 1000)),
        )


def _occasional_tables(scenario: Scenario, running: _Running, summary: dict[str, Any]) -> Iterator[Table]:
    """Those that only some railways and some runs have a use for."""
    if associations := booked_associations(scenario):
        yield association_table(
            scenario, associations, AssociationTimes(running.steps, running.timings, running.end_ms)
        )
    if scenario.layout.level_crossings:
        yield crossing_failure_table(scenario.layout, running.failures, running.steps, running.end_ms)
    yield from summary.get("violations", ())
    yield from summary.get("passes", ())
    yield from summary.get("outages", ())


def _graphs(scenario: Scenario, running: _Running, lines: list[GraphLine]) -> list[_Graph]:
    return [
        _Graph(
            builder,
            builder.planned + builder.actual(running.steps, running.timings),
            graph_marks(scenario.layout, builder, *running),
        )
        for builder in (GraphPathBuilder(scenario, line) for line in lines)
    ]


def _sheets(scenario: Scenario, graph: _Graph, end_ms: int) -> Iterator[_Figure]:
    """One for each stretch of the run that has trains; shorter where the line is busier."""
    builder, paths, marks = graph
    hours = [range(path.points[0][0] // HOUR_MS, path.points[-1][0] // HOUR_MS + 1) for path in paths]
    busy = sorted({hour for own in hours for hour in own if scenario.start_ms // HOUR_MS <= hour < end_ms / HOUR_MS})
    trains = {t.train for t in paths if t.points[0][0] <= end_ms and t.points[0][1] != t.points[-1][1]}
    span = next((n for n in _SHEET_HOURS if n * len(trains) <= _TRAINS_ON_A_SHEET * len(busy) and n <= len(busy)), 1)
    for _ in range(MOST_SHEETS):
        if not busy:
            return
        from_ms, to_ms = busy[0] * HOUR_MS, (busy[0] + span) * HOUR_MS
        busy = [hour for hour in busy if hour >= busy[0] + span]
        caption = f"{format_minute(from_ms)} to {format_minute(to_ms)}"
        sheet = Sheet(builder.line, builder.spacing, scenario.layout.stations, from_ms, to_ms, *_SHEET_SIZE)
        marked = {str(mark.kind) for mark in marks if mark.is_within(from_ms, to_ms)}
        yield _Figure(caption, draw_sheet(sheet, paths, marks=marks), marked)


def _as_csv(table: Table) -> bytes:
    """With a byte-order mark, without which some spreadsheets would not take it for UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.columns)
    writer.writerows([as_cell(cell) for cell in row] for row in table.rows)
    return text.getvalue().encode("utf-8-sig")
