"""The register of commands and the log of alarms."""

from sqlite3 import Connection
from typing import get_args

from blockpost.analysis.reports.table import Cell, Table, time_cell
from blockpost.analysis.run_folder.databases import JOURNAL
from blockpost.nodes.base.journal import Alarm, AlarmState, Command, Outcome


def command_register(journal: Connection) -> Table:
    outcomes = {outcome.id: outcome for outcome in JOURNAL.read(journal, Outcome)}
    rows: list[tuple[Cell, ...]] = []
    for command in sorted(JOURNAL.read(journal, Command), key=lambda command: command.id):
        what = (command.verb.replace("_", " "), command.target, command.value, command.train)
        rows.append((command.id, time_cell(command.at_ms), command.issuer, *what, *_cells(outcomes.get(command.id))))
    columns = ("id", "time", "issuer", "command", "target", "value", "train", "outcome", "answered", "reason")
    titles = ("No.", "Time", "By", "Command", "Target", "Value", "For train", "Outcome", "Answered", "Reason")
    return Table("commands", "Register of commands", "", dict(zip(columns, titles, strict=True)), rows)


def _cells(outcome: Outcome | None) -> tuple[Cell, Cell, Cell]:
    if outcome is None:
        return "unanswered", None, None
    return "accepted" if outcome.accepted else "refused", time_cell(outcome.at_ms), outcome.reason or None


def alarm_log(journal: Connection) -> Table:
    records = list(JOURNAL.read(journal, Alarm))
    times = {(alarm.id, alarm.state): time_cell(alarm.at_ms) for alarm in records}
    rows: list[tuple[Cell, ...]] = [
        (a.id, *(times.get((a.id, state)) for state in get_args(AlarmState)), a.source, a.kind, a.subject, a.text)
        for a in sorted(records, key=lambda alarm: alarm.id)
        if a.state == "raised"
    ]
    columns = ("id", "raised", "acknowledged", "cleared", "source", "kind", "subject", "text")
    titles = ("No.", "Raised", "Acknowledged", "Cleared", "From", "Kind", "Subject", "Text")
    return Table("alarms", "Log of alarms", "", dict(zip(columns, titles, strict=True)), rows)
