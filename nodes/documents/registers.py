"""The register of commands and the log of alarms."""

from sqlite3 import Connection

from blockpost.nodes.documents.table import Cell, Table, time_cell


def command_register(journal: Connection) -> Table:
    outcomes = {row[0]: row[1:] for row in journal.execute("SELECT id, at_ms, accepted, reason FROM outcomes")}
    rows: list[tuple[Cell, ...]] = []
    query = "SELECT at_ms, id, issuer, verb, target, value, train FROM commands ORDER BY id"
    for at_ms, number, issuer, verb, target, value, train in journal.execute(query):
        answered_ms, is_accepted, reason = outcomes.get(number, (None, None, None))
        outcome = "unanswered" if is_accepted is None else "accepted" if is_accepted else "refused"
        what = (verb.replace("_", " "), target, value, train)
        rows.append((number, time_cell(at_ms), issuer, *what, outcome, time_cell(answered_ms), reason or None))
    columns = ("id", "time", "issuer", "command", "target", "value", "train", "outcome", "answered", "reason")
    titles = ("No.", "Time", "By", "Command", "Target", "Value", "For train", "Outcome", "Answered", "Reason")
    return Table("commands", "Register of commands", "", dict(zip(columns, titles, strict=True)), rows)


def alarm_log(journal: Connection) -> Table:
    later = {row[:2]: time_cell(row[2]) for row in journal.execute("SELECT id, state, at_ms FROM alarms")}
    query = "SELECT id, source, kind, subject, text FROM alarms WHERE state = 'raised' ORDER BY id"
    rows: list[tuple[Cell, ...]] = [
        (number, *(later.get((number, state)) for state in ("raised", "acknowledged", "cleared")), *details)
        for number, *details in journal.execute(query)
    ]
    columns = ("id", "raised", "acknowledged", "cleared", "source", "kind", "subject", "text")
    titles = ("No.", "Raised", "Acknowledged", "Cleared", "From", "Kind", "Subject", "Text")
    return Table("alarms", "Log of alarms", "", dict(zip(columns, titles, strict=True)), rows)
