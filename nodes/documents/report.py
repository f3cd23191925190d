"""Writes a run's documents: all in one HTML file, and each apart as CSV or text."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from blockpost.nodes.documents.graph_picture import Sheet, draw_sheet
from blockpost.nodes.documents.graph_text import text_graph
from blockpost.nodes.documents.punctuality import Punctuality, Timing
from blockpost.nodes.documents.registers import alarm_log, command_register
from blockpost.nodes.documents.table import Table
from blockpost.nodes.documents.threads import Thread, Weaver
from blockpost.nodes.results.databases import JOURNAL, last_ms
from blockpost.nodes.results.summary import SUMMARY_FILE
from blockpost.topology.clock import HOUR_MS, format_minute, format_time
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.files import write_whole
from blockpost.topology.native.rows import as_cell
from blockpost.topology.pages import render
from blockpost.topology.scenario import Scenario
from blockpost.topology.unrolling import Unrolled, graph_lines

REPORT_FILE = "report.html"
DOCUMENTS_FOLDER = "documents"
MOST_ROWS_SHOWN = 20_000  # of a table in the report; its CSV file has them all
MOST_SHEETS = 200  # for one line
_SHEET_SIZE = (1120, 620)  # fills a landscape page
_SHEET_HOURS = (6, 4, 3, 2, 1)
_TRAINS_ON_A_SHEET = 40


def write_report(folder: Path, scenario: Scenario) -> Path:
    """Raises InputError."""
    summary = _summary(folder)
    with JOURNAL.open(folder) as journal:
        end_ms = max(last_ms(journal), scenario.start_ms + round(summary.get("simulated_s", 0) * 1000))
        timings = map(Timing._make, journal.execute("SELECT at_ms, train, place, track, event, due_ms FROM timings"))
        punctuality = Punctuality(scenario, timings, end_ms)
        tables = [*punctuality.tables(), alarm_log(journal), command_register(journal)]
    lines = _woven(folder, scenario, graph_lines(scenario))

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
        graphs=[(weaver.line, list(_sheets(scenario, weaver, threads, end_ms))) for weaver, threads in lines],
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
    return _text(scenario, _woven(folder, scenario, [known[name] for name in wanted] or lines))


def _text(scenario: Scenario, lines: list[tuple[Weaver, list[Thread]]]) -> Iterator[str]:
    return text_graph([(weaver.line, threads) for weaver, threads in lines], scenario.layout.stations)


def _summary(folder: Path) -> dict[str, Any]:
    """What the report shows of it. A run that was killed has none."""
    try:
        values = json.loads((folder / SUMMARY_FILE).read_bytes())
        figures = {key: values[key] for key in ("seed", "mode", "policy", "outcome", "safety_violations")}
        trains = {key: values["trains"][key] for key in ("completed", "scheduled")}
        return figures | trains | {"wrong": values["tracking"]["wrong"], "simulated_s": round(values["simulated_s"], 3)}
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return {}


def _woven(folder: Path, scenario: Scenario, lines: list[Unrolled]) -> list[tuple[Weaver, list[Thread]]]:
    with JOURNAL.open(folder) as journal:
        steps, timings = (journal.execute(f"SELECT * FROM {table}").fetchall() for table in ("steps", "timings"))
    weavers = [Weaver(scenario, line) for line in lines]
    return [(weaver, weaver.planned + weaver.actual(steps, timings)) for weaver in weavers]


def _sheets(scenario: Scenario, weaver: Weaver, threads: list[Thread], end_ms: int) -> Iterator[tuple[str, str]]:
    """A caption and a picture for each stretch of the run that has trains; shorter where the line is busier."""
    hours = [range(thread.points[0][0] // HOUR_MS, thread.points[-1][0] // HOUR_MS + 1) for thread in threads]
    busy = sorted({hour for own in hours for hour in own if scenario.start_ms // HOUR_MS <= hour < end_ms / HOUR_MS})
    trains = {t.train for t in threads if t.points[0][0] <= end_ms and t.points[0][1] != t.points[-1][1]}
    span = next((n for n in _SHEET_HOURS if n * len(trains) <= _TRAINS_ON_A_SHEET * len(busy) and n <= len(busy)), 1)
    for _ in range(MOST_SHEETS):
        if not busy:
            return
        from_ms, to_ms = busy[0] * HOUR_MS, (busy[0] + span) * HOUR_MS
        busy = [hour for hour in busy if hour >= busy[0] + span]
        caption = f"{format_minute(from_ms)} to {format_minute(to_ms)}"
        sheet = Sheet(weaver.line, weaver.spacing, scenario.layout.stations, from_ms, to_ms, *_SHEET_SIZE)
        yield caption, draw_sheet(sheet, threads)


def _as_csv(table: Table) -> bytes:
    """With a byte-order mark, without which some spreadsheets would not take it for UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.columns)
    writer.writerows([as_cell(cell) for cell in row] for row in table.rows)
    return text.getvalue().encode("utf-8-sig")
