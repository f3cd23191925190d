"""Lets a node go on with a run whose recording it cannot replay, because another release made it.

The old recording is kept, and a new one begins. What the node starts from depends on what it has stored:

- The field simulates its day again, with the commands that it was sent. That gives it a new truth; the old one is kept.
  The centre has to start again only if the field now sends other telegrams.
- Main goes on with its journal. It closes what was open there, and carries over what it needs to know.
- A comms node stores nothing, so it starts cold.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from heapq import merge
from itertools import count
from operator import attrgetter
from pathlib import Path

from msgspec.structs import replace

from blockpost.analysis.run_folder.databases import JOURNAL, TRUTH, Writer, last_ms
from blockpost.nodes.base import journal
from blockpost.nodes.base.options import Mode
from blockpost.nodes.base.records import Record
from blockpost.nodes.base.wiring import FIELD, MAIN
from blockpost.nodes.main.command_register import LOST
from blockpost.nodes.main.config import Carryover
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.runtime.config import RunConfig
from blockpost.runtime.recovery.node_runner import DiffersError, NodeRunner
from blockpost.runtime.recovery.recording import NOTES, Origin, Recording, recording_path

SUPERSEDED_FOLDER = "superseded"


def prepare_upgrade(folder: Path, node: str, config: RunConfig, rerun_until_ms: int) -> Origin:
    """Returns the origin of the new recording. It can be repeated after a crash. Raises InputError and OSError."""
    path = recording_path(folder, node)
    shutil.copy2(path, _superseded(folder, path.name))
    if node == FIELD:
        _set_truth_aside(folder)
        return _field_origin(path, config)
    if node != MAIN:
        return Origin(rerun_until_ms=rerun_until_ms)
    carryover = _close_journal(folder, config)
    with JOURNAL.open(folder) as connection:
        return Origin(rerun_until_ms=rerun_until_ms, carryover=carryover, earlier_rows=dict(JOURNAL.counts(connection)))


def _superseded(folder: Path, name: str) -> Path:
    (folder / SUPERSEDED_FOLDER).mkdir(exist_ok=True)
    return next(path for number in count(1) if not (path := folder / SUPERSEDED_FOLDER / f"{number}-{name}").exists())


def _field_origin(path: Path, config: RunConfig) -> Origin:
    """If the field still sends exactly what it sent then, only its truth is new, and the centre is not disturbed."""
    recording = Recording(path)
    runner = NodeRunner(FIELD, config, recording.header.origin, lambda _: None)
    outbox = runner.node.outbox
    try:
        for given in recording.read():
            if not given.source.startswith(NOTES):
                runner.take_messages()
                runner.replay(given)
                outbox.records.clear()
    except DiffersError:
        return Origin(rerun_until_ms=max(given.now_ms for given in Recording(path).read()))
    return Origin(rerun_until_ms=recording.header.origin.rerun_until_ms)


def _set_truth_aside(folder: Path) -> None:
    with TRUTH.open(folder) as connection, closing(sqlite3.connect(_superseded(folder, TRUTH.file))) as copy:
        connection.backup(copy)
        with connection:
            for table in TRUTH.schema.tables:
                connection.execute(f"DELETE FROM {table}")


def _close_journal(folder: Path, config: RunConfig) -> Carryover:
    snapshot, trains = JournalSnapshot(config.scenario.layout), dict[str, None]()
    last_ids: dict[type[Record], int] = {journal.Alarm: 0, journal.Proposal: 0}
    with JOURNAL.open(folder) as connection:
        at_ms = max(last_ms(connection), config.scenario.start_ms)
        tables = (JOURNAL.read_table(connection, name) for name in JOURNAL.schema.tables)
        for record in merge(*tables, key=attrgetter("at_ms")):
            snapshot.take(record)
            if isinstance(record, journal.Offer | journal.DescriberStep):
                trains[record.train] = None
            elif isinstance(record, journal.Alarm | journal.Proposal):
                last_ids[type(record)] = max(last_ids[type(record)], record.id)
    with closing(Writer(JOURNAL, folder)) as writer:
        writer.write(_closing_records(snapshot, at_ms))
    mode = Mode(snapshot.modes[-1].mode) if snapshot.modes else config.mode
    return Carryover(at_ms, mode, last_ids[journal.Alarm], last_ids[journal.Proposal], tuple(trains))


def _closing_records(snapshot: JournalSnapshot, at_ms: int) -> Iterator[Record]:
    """The new main knows nothing of what was open. It records again whatever still holds."""
    answered = {outcome.id for outcome in snapshot.outcomes}
    yield from (journal.Outcome(at_ms, one.id, False, LOST) for one in snapshot.commands if one.id not in answered)
    yield from (replace(one, at_ms=at_ms, state="cleared") for one in snapshot.standing_alarms())
    yield from (replace(one, at_ms=at_ms, state="answered") for one in snapshot.questions.values())
    yield from (replace(one, at_ms=at_ms, operation="cancel") for one in snapshot.display.values())
    yield from (replace(one, at_ms=at_ms, state="over") for one in snapshot.conflicts.values())
    yield from (replace(one, at_ms=at_ms, state="stale") for one in snapshot.proposals.values())
